import { create, type JsonObject } from "@bufbuild/protobuf";
import { type Record as DataRecord, RecordSchema } from "../../../gen/consentd/v1/record_pb.ts";
import { limits } from "../../common/limits.ts";
import { toTimestamp } from "../../common/time.ts";
import { type Caller, isClient } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import type { Fetch } from "../../gate/gate.ts";

export interface RecordPage {
  records: DataRecord[];
  /** Where the next page starts after. Undefined on the last. */
  cursor: number | undefined;
}

export type Wanted = { id: string } | { after: number; size: number };

/** Protobuf spends up to four times the bytes of JSON on a list of small numbers. */
const pageBytes = limits.replyDataBytes / 4;

// The mask is applied first, so that neither the rows found nor the length of a page depends on a withheld field.
const sqlWhere = (condition: string): string => `
  select sequence::float8, id, provider_id, etag, epoch_ms(create_time), epoch_ms(update_time),
    case when sum(octet_length(allowed::text)) over (order by sequence) <= ${pageBytes}
      or row_number() over (order by sequence) = 1 then allowed end
  from (
    select sequence, id, provider_id, etag, create_time, update_time,
      (select jsonb_object_agg(key, value) from jsonb_each(data) where key = any ($3)) allowed
    from records where subject_id = $1 and resource_type = $2 and data ?| $3 and ${condition}
    order by sequence limit $5) found
  order by sequence`;
const [oneSql, pageSql] = [sqlWhere("id = $4"), sqlWhere("sequence > $4")];
type Row = [
  sequence: number,
  id: string,
  providerId: string,
  etag: string,
  created: number,
  updated: number,
  /** Null once the page is full. */
  data: JsonObject | null,
];

/** The gate's fetch step for records. One with no allowed field is not found, or its presence would tell of the others. */
export function fetchRecords(core: Core, caller: Caller, wanted: Wanted): Fetch<RecordPage> {
  return async (subjectId, paths, { input: { type } }) => {
    const size = "id" in wanted ? 1 : wanted.size;
    const found = await ("id" in wanted
      ? core.database.unbatched<Row>("record", oneSql, [subjectId, type.id, paths, wanted.id, 1])
      : core.database.unbatched<Row>("records", pageSql, [subjectId, type.id, paths, wanted.after, size + 1]));
    const rows = found.slice(0, size).filter((row) => row[6] !== null);
    const isWhole = type.fields.toSet(paths) === type.fields.all;

    const records = rows.map(([, id, providerId, etag, created, updated, data]) => {
      const isOwn = isClient(caller) && caller.clientFacts.organizationId === providerId;
      return create(RecordSchema, {
        id,
        subjectId,
        resourceType: type.id,
        data: data as JsonObject,
        etag,
        ...((isOwn || caller.kind !== "partner") && { providerId }),
        ...((isOwn || isWhole) && { createTime: toTimestamp(created), updateTime: toTimestamp(updated) }),
      });
    });
    return {
      data: { records, cursor: rows.length < found.length ? rows.at(-1)?.[0] : undefined },
      returnedPaths: paths.filter((path) => records.some(({ data = {} }) => Object.hasOwn(data, path))),
    };
  };
}
