import { type JsonValue, toJson } from "@bufbuild/protobuf";
import { type Access, Decision } from "../../../gen/consentd/v1/access_pb.ts";
import { type Individual, IndividualSchema } from "../../../gen/consentd/v1/individual_pb.ts";
import { GetRecordResponseSchema, ListRecordsResponseSchema, type Record } from "../../../gen/consentd/v1/record_pb.ts";
import { GetIndividualResponseSchema, RegistryService } from "../../../gen/consentd/v1/registry_service_pb.ts";
import { SetupError } from "../../common/errors.ts";
import type { Remote } from "../remote.ts";
import { type CommonSettings, findErrorInfo, formatFailure, withServer } from "./connection.ts";
import { formatDecision, formatDetails, formatMask } from "./format.ts";
import { print, printJson, printNote } from "./output.ts";

interface GetSettings extends CommonSettings {
  purpose?: string;
  fields?: string[];
  type: string;
  record?: string;
}

/** Each value with its path, such as `telecom[0].value`. */
function flatten(value: JsonValue, path = ""): [path: string, value: string][] {
  if (Array.isArray(value)) return value.flatMap((item, index) => flatten(item, `${path}[${index}]`));
  if (value === null || typeof value !== "object") return [[path, String(value)]];
  return Object.entries(value).flatMap(([key, item]) => flatten(item, path ? `${path}.${key}` : key));
}

function formatIndividual(individual: Individual | undefined): string[] {
  if (!individual) return [];
  const shown = { ...individual, etag: "", photo: new Uint8Array() };
  const photo = individual.photo.length > 0 ? `${individual.photo.length} bytes; --json has them` : "";
  return formatDetails([...flatten(toJson(IndividualSchema, shown, { useProtoFieldName: true })), ["photo", photo]]);
}

function formatRecord({ id, data = {} }: Record): string[] {
  return ["", `Record ${id}`, ...formatDetails(flatten(data))];
}

function formatHeading(access: Access | undefined): string[] {
  const withheld = formatMask(access?.withheldMask);
  return access ? [formatDecision(access) + (withheld && `, withheld: ${withheld}`)] : [];
}

function setExitCode(access: Access | undefined): void {
  process.exitCode = access?.decision === Decision.ALLOW ? 0 : 2;
}

async function read(remote: Remote, subject: string, settings: GetSettings): Promise<void> {
  const { type: resourceType, record: id, purpose = "", fields = [], json } = settings;
  const registry = remote.client(RegistryService);
  const request = { subject, purpose, readMask: { paths: fields } };
  if (resourceType === "individual") {
    const reply = await registry.getIndividual(request);
    setExitCode(reply.access);
    if (json) return printJson(GetIndividualResponseSchema, reply);
    return print([...formatHeading(reply.access), ...formatIndividual(reply.individual)]);
  }
  if (id !== undefined) {
    const reply = await registry.getRecord({ ...request, resourceType, id });
    setExitCode(reply.access);
    if (json) return printJson(GetRecordResponseSchema, reply);
    return print([...formatHeading(reply.access), ...(reply.record ? formatRecord(reply.record) : [])]);
  }
  let [pageToken, count] = ["", 0];
  do {
    const page = await registry.listRecords({ ...request, resourceType, pageSize: 1000, pageToken });
    setExitCode(page.access);
    if (json) await printJson(ListRecordsResponseSchema, page);
    else await print([...(pageToken ? [] : formatHeading(page.access)), ...page.records.flatMap(formatRecord)]);
    count += page.records.length;
    pageToken = page.nextPageToken;
  } while (pageToken);
  if (count === 0 && !json) printNote("There are no records to show.");
}

export function runGet(subject: string, settings: GetSettings): Promise<void> {
  if (settings.record !== undefined && settings.type === "individual") {
    throw new SetupError("--record needs --type, with the record's resource type");
  }
  return withServer(settings, async (remote) => {
    try {
      await read(remote, subject, settings);
    } catch (error) {
      // A read gives a denial as an error, but it is an answer and not a failure.
      if (!findErrorInfo(error)?.metadata.decision_reason) throw error;
      process.exitCode = 2;
      printNote(`consentd: ${formatFailure(error)}`);
    }
  });
}
