import type { Access } from "../../../gen/consentd/v1/access_pb.ts";
import type { Record as DataRecord, GetRecordRequest, ListRecordsRequest } from "../../../gen/consentd/v1/record_pb.ts";
import { Failure, notFound } from "../../common/errors.ts";
import { openPage } from "../../common/paging.ts";
import { uuid, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import type { Core } from "../../core/core.ts";
import { consentHeaders, toDenial } from "../../gate/access.ts";
import { buildReadInput } from "../../gate/check-input.ts";
import { type Answer, decide, nothingReturned } from "../../gate/gate.ts";
import { parseRecordType, subjectOrOwn } from "./address.ts";
import { fetchRecords, type RecordPage, type Wanted } from "./fetch.ts";

/** The decision is on the subject and the type alone, so a denial is the same whatever records there are. */
async function readRecords(
  core: Core,
  call: Call,
  request: GetRecordRequest | ListRecordsRequest,
  wanted: Wanted,
): Promise<RecordPage & { access: Access }> {
  const subject = subjectOrOwn(call, request.subject);
  const type = parseRecordType(call.catalog, request.resourceType, "resource_type");
  const check = { input: buildReadInput(call, type, request), subject };
  const fetch = fetchRecords(core, call.caller, wanted);
  const [answer] = await decide<RecordPage | Failure>(core, call, [check], async (...allowed) => {
    const page = await fetch(...allowed);
    return "id" in wanted && page.data.records.length === 0 ? nothingReturned(notFound("id", "record")) : page;
  });
  const { access, data } = answer as Answer<RecordPage | Failure>;
  Object.assign(call.headers, consentHeaders(access, type.id, core.timeZone));
  if (!data) throw toDenial(access);
  if (data instanceof Failure) throw data;
  return { ...data, access };
}

export async function getRecord(
  core: Core,
  call: Call,
  request: GetRecordRequest,
): Promise<{ record: DataRecord; access: Access }> {
  const { records, access } = await readRecords(core, call, request, { id: validate(uuid, request.id, "id") });
  return { record: records[0] as DataRecord, access };
}

export async function listRecords(
  core: Core,
  call: Call,
  request: ListRecordsRequest,
): Promise<{ records: DataRecord[]; nextPageToken: string; access: Access }> {
  const { size, after = 0, tokenAfter } = openPage<number>(core.keys, request);
  const { records, cursor, access } = await readRecords(core, call, request, { after, size });
  return { records, nextPageToken: cursor === undefined ? "" : tokenAfter(cursor), access };
}
