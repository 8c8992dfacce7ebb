import { toJson, toJsonString } from "@bufbuild/protobuf";
import { AuditService } from "../../../gen/consentd/v1/audit_service_pb.ts";
import {
  ExposedPeopleSchema,
  type ExposureReport,
  ExposureReportSchema,
  type GetExposureReportResponse,
} from "../../../gen/consentd/v1/exposure_report_pb.ts";
import { IndividualSchema } from "../../../gen/consentd/v1/individual_pb.ts";
import { SetupError } from "../../common/errors.ts";
import type { ReportDocument, ReportLanguage } from "../../common/report/document.ts";
import { toExposureDocument, toPeopleTable } from "../../common/report/exposure.ts";
import { awaitReport, readReport } from "../../common/report/stream.ts";
import { reportWords } from "../../common/report/words/index.ts";
import { withServer } from "../operator/connection.ts";
import { printNote } from "../operator/output.ts";
import { type Contacts, createContacts, toContactCells } from "./contacts.ts";
import { noTimeLimit, withProgress } from "./progress.ts";
import { type ReportSettings, writeReport } from "./write.ts";

interface ExposureSettings extends ReportSettings {
  client: string;
  from?: string;
  to?: string;
  only?: "totals" | "people";
  contacts: boolean;
  purpose?: string;
}

interface Exposure {
  report: ExposureReport;
  /** The messages that list people, unless only the totals are wanted. */
  rest?: AsyncIterable<GetExposureReportResponse>;
  contacts: Contacts | undefined;
  withTotals: boolean;
}

function toDocument({ report, rest, contacts, withTotals }: Exposure, language: ReportLanguage): ReportDocument {
  const totals = toExposureDocument(report, language);
  if (!rest) return totals;
  const loadContacts = contacts && (async (ids: string[]) => (await contacts.load(ids)).map(toContactCells));
  const people = toPeopleTable(rest, language, loadContacts);
  const heading = { type: "heading", text: reportWords[language].exposure.toNotify } as const;
  return { ...totals, blocks: withTotals ? [...totals.blocks, heading, people] : [people] };
}

/** One object, with a line for each person. */
async function* formatJson({ report, rest, contacts, withTotals }: Exposure): AsyncGenerator<string> {
  const totals = `"report":${toJsonString(ExposureReportSchema, report)}`;
  if (!rest) return yield `{${totals}}`;
  yield withTotals ? `{${totals},"people":[` : `{"people":[`;
  let separator = "\n";
  for await (const message of rest) {
    const people = message.people.flatMap((group) => {
      const alike = toJson(ExposedPeopleSchema, { ...group, subjectIds: [] });
      return group.subjectIds.map((subjectId) => ({ subjectId, ...alike }));
    });
    const individuals = await contacts?.load(people.map(({ subjectId }) => subjectId));
    const lines = people.map((person, i) =>
      JSON.stringify({ ...person, individual: individuals?.[i] && toJson(IndividualSchema, individuals[i]) }),
    );
    yield separator + lines.join(",\n");
    separator = ",\n";
  }
  yield "\n]}";
}

export function runExposure(settings: ExposureSettings): Promise<void> {
  const { client: clientId, from: start, to: end, only } = settings;
  const includePeople = only !== "totals";
  if (settings.contacts && !includePeople)
    throw new SetupError("--contacts needs the list of people; leave out --only totals");
  return withServer(settings, async (remote) => {
    const messages = remote
      .client(AuditService)
      .getExposureReport({ clientId, start, end, includePeople }, noTimeLimit);
    const made = await withProgress(async (onProgress) =>
      includePeople ? awaitReport(messages, onProgress) : { report: await readReport(messages, onProgress) },
    );
    const contacts = settings.contacts ? createContacts(remote, settings.purpose) : undefined;
    const exposure = { ...made, contacts, withTotals: only !== "people" };
    await writeReport(settings, {
      toDocument: (language) => toDocument(exposure, language),
      toJson: () => formatJson(exposure),
    });
    const withheld = contacts?.countWithheld();
    if (withheld)
      printNote(`People whose contact details ${remote.clientId} may not read, and are left out: ${withheld}.`);
  });
}
