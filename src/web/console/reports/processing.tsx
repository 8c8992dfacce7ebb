import { toJsonString } from "@bufbuild/protobuf";
import type { JSX } from "preact";
import { ProcessingReportSchema } from "../../../../gen/consentd/v1/processing_report_pb.ts";
import { readProcessingReport, toProcessingDocument } from "../../../common/report/processing.ts";
import { useLoad } from "../../common/load.ts";
import { auditApi } from "../api.ts";
import type { Route } from "../router.tsx";
import { Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";
import { DocumentView } from "./document.tsx";
import { Downloads } from "./downloads.tsx";

export function Processing({ query }: Pick<Route, "query">): JSX.Element {
  const { reportLanguage } = useWords();
  const made = useLoad((signal) => readProcessingReport(auditApi.getProcessingReport({}, { signal })), [query]);
  return (
    <Show from={made}>
      {(report) => {
        const document = toProcessingDocument(report, reportLanguage);
        return (
          <>
            <Downloads
              name="processing"
              document={document}
              toJson={() => toJsonString(ProcessingReportSchema, report)}
            />
            <DocumentView {...document} />
          </>
        );
      }}
    </Show>
  );
}
