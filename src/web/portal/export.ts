import { toJson } from "@bufbuild/protobuf";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import type { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { type GetGlossaryResponse, GetGlossaryResponseSchema } from "../../../gen/consentd/v1/glossary_pb.ts";
import {
  type ExportSubjectDataResponse,
  type ExportSubjectDataResponse_End,
  ExportSubjectDataResponseSchema,
} from "../../../gen/consentd/v1/subject_rights_pb.ts";
import { limits } from "../../common/limits.ts";
import { mergedPages } from "../common/merged-pages.ts";
import type { Names } from "./names.ts";

/** All that ExportSubjectData sent. */
export interface Export {
  messages: ExportSubjectDataResponse[];
  end: ExportSubjectDataResponse_End;
}

/** One that was cut short is an error, so that it is never saved. */
export async function readExport(stream: AsyncIterable<ExportSubjectDataResponse>): Promise<Export> {
  const messages: ExportSubjectDataResponse[] = [];
  for await (const message of stream) messages.push(message);
  const last = messages[messages.length - 1]?.part;
  if (last?.case !== "end") throw new ConnectError("the export was cut short", Code.Unavailable);
  return { messages, end: last.value };
}

export function formatExport({ messages }: Export): string {
  const parts = messages.map((message) => toJson(ExportSubjectDataResponseSchema, message));
  return JSON.stringify(parts, null, 2);
}

type Part = ExportSubjectDataResponse["part"];
type Value<Case> = Extract<Part, { case: Case }>["value"];

export function listParts<Case extends Part["case"]>({ messages }: Export, name: Case): Value<Case>[] {
  return messages.filter(({ part }) => part.case === name).map(({ part }) => part.value) as Value<Case>[];
}

export function describeWithheld({ end }: Export, names: Names): string[] {
  return end.withheld.map(({ resourceType, fields, allFields }) =>
    names.fields(resourceType, allFields ? undefined : fields?.paths),
  );
}

/** The glossary, with every client that is in the export's history. */
export async function loadExportGlossary(
  consents: Client<typeof ConsentService>,
  exported: Export,
): Promise<GetGlossaryResponse> {
  const entries = listParts(exported, "entries").flatMap((part) => part.entries);
  const ids = [...new Set(entries.map(({ clientId }) => clientId))].filter(Boolean);
  function loadNext(): Promise<GetGlossaryResponse> {
    const clientIds = ids.splice(0, limits.batch);
    return mergedPages(GetGlossaryResponseSchema, (paging) => consents.getGlossary({ ...paging, clientIds }));
  }
  const glossary = await loadNext();
  while (ids.length > 0) glossary.clients.push(...(await loadNext()).clients);
  return glossary;
}
