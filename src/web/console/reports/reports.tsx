import { toJsonString } from "@bufbuild/protobuf";
import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { ActivityReportSchema } from "../../../../gen/consentd/v1/activity_report_pb.ts";
import { ExposureReportSchema } from "../../../../gen/consentd/v1/exposure_report_pb.ts";
import { toActivityDocument } from "../../../common/report/activity.ts";
import { formatCsv } from "../../../common/report/csv.ts";
import { joinParts } from "../../../common/report/document.ts";
import { toExposureDocument, toPeopleTable } from "../../../common/report/exposure.ts";
import { awaitReport, readReport } from "../../../common/report/stream.ts";
import { toMs } from "../../../common/time.ts";
import { useLoad } from "../../common/load.ts";
import { auditApi } from "../api.ts";
import { Choose, useClientChoices } from "../audit/choose.tsx";
import { useDesk } from "../desk.ts";
import { InputError } from "../problems.ts";
import { address, Link, type Route } from "../router.tsx";
import { Input, Select } from "../ui/fields.tsx";
import { type Entered, Form } from "../ui/form.tsx";
import { Needs, Page, Show } from "../ui/page.tsx";
import { useWords } from "../words.ts";
import { DocumentView } from "./document.tsx";
import { Download, Downloads } from "./downloads.tsx";
import { Processing } from "./processing.tsx";

type Props = Pick<Route, "query">;

function Choices({ query }: Props): JSX.Element {
  const { reports, audit } = useWords();
  const clients = useClientChoices();
  const [kind, setKind] = useState(query.report ?? "activity");
  async function apply({ text, goTo }: Entered): Promise<void> {
    const [from, to] = [text("start"), text("end")];
    if (from && to && to < from) throw new InputError("end", audit.log.endsTooEarly);
    goTo(address("/reports", { report: kind, client: text("client_id"), from, to }));
  }
  return (
    <Form submit={reports.make} class="filters card" onSubmit={apply}>
      <Select
        name="report"
        label={reports.report}
        choices={Object.entries(reports.kinds)}
        initial={kind}
        onChange={setKind}
      />
      {kind === "exposure" && (
        <Choose name="client_id" label={audit.log.client} none="" choices={clients} initial={query.client} required />
      )}
      {kind !== "processing" && (
        <>
          <Input name="start" label={audit.log.from} type="date" initial={query.from} />
          <Input name="end" label={audit.log.to} type="date" initial={query.to} />
        </>
      )}
    </Form>
  );
}

function Progress({ share }: { share: number }): JSX.Element | null {
  const { reports } = useWords();
  return share > 0 ? <progress aria-label={reports.making} value={share} /> : null;
}

function Activity({ query }: Props): JSX.Element {
  const { reportLanguage } = useWords();
  const [share, setShare] = useState(0);
  const made = useLoad(
    (signal) => readReport(auditApi.getActivityReport({ start: query.from, end: query.to }, { signal }), setShare),
    [query],
  );
  return (
    <>
      {made.state === "loading" && <Progress share={share} />}
      <Show from={made}>
        {(report) => {
          const document = toActivityDocument(report, reportLanguage);
          return (
            <>
              <Downloads
                name="activity"
                document={document}
                toJson={() => toJsonString(ActivityReportSchema, report)}
              />
              <DocumentView {...document} />
            </>
          );
        }}
      </Show>
    </>
  );
}

function Exposure({ query }: Props): JSX.Element {
  const { reports, reportLanguage: language } = useWords();
  const [share, setShare] = useState(0);
  const request = { clientId: query.client, start: query.from, end: query.to };
  const made = useLoad((signal) => readReport(auditApi.getExposureReport(request, { signal }), setShare), [query]);
  async function listPeople(): Promise<string> {
    // The period that is on show, which may have ended at the moment when it was made.
    const end = new Date(toMs(made.value?.endTime) ?? 0).toISOString();
    const { rest } = await awaitReport(auditApi.getExposureReport({ ...request, end, includePeople: true }));
    return joinParts(formatCsv({ language, title: "", blocks: [toPeopleTable(rest, language)] }));
  }
  return (
    <>
      {made.state === "loading" && <Progress share={share} />}
      <Show from={made}>
        {(report) => {
          const document = toExposureDocument(report, language);
          const name = `exposure-${report.clientId}`;
          return (
            <>
              <Downloads
                name={name}
                document={document}
                toJson={() => `{"report":${toJsonString(ExposureReportSchema, report)}}`}
              >
                <Download name={`${name}-people`} format="csv" label={reports.people} make={listPeople} />
                <Link to={address("/log", { recipient: query.client, from: query.from, to: query.to })}>
                  {reports.entries}
                </Link>
              </Downloads>
              <DocumentView {...document} />
            </>
          );
        }}
      </Show>
    </>
  );
}

export function ReportsPage({ query }: Props): JSX.Element {
  const { timeZone } = useDesk().dates;
  const { reports } = useWords();
  return (
    <Page title={reports.title} lead={reports.lead(timeZone)}>
      <Needs scope="audit:read" to={reports.task}>
        <Choices key={address("", query)} query={query} />
        {query.report === "activity" && <Activity query={query} />}
        {query.report === "exposure" && <Exposure query={query} />}
        {query.report === "processing" && <Processing query={query} />}
      </Needs>
    </Page>
  );
}
