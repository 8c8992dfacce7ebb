import { toJsonString } from "@bufbuild/protobuf";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import { ProcessingReportSchema } from "../../../gen/consentd/v1/processing_report_pb.ts";
import { readProcessingReport, toProcessingDocument } from "../../common/report/processing.ts";
import { withServer } from "../operator/connection.ts";
import { type ReportSettings, writeReport } from "./write.ts";

export function runProcessing(settings: ReportSettings): Promise<void> {
  return withServer(settings, async (remote) => {
    const report = await readProcessingReport(remote.client(AuditService).getProcessingReport({}));
    await writeReport(settings, {
      toDocument: (language) => toProcessingDocument(report, language),
      toJson: () => toJsonString(ProcessingReportSchema, report),
    });
  });
}
