import { create, type JsonObject } from "@bufbuild/protobuf";
import { type Record as DataRecord, RecordSchema } from "../../../gen/consentd/v1/record_pb.ts";
import { limits } from "../../common/limits.ts";
import { toTimestamp } from "../../common/time.ts";
import { type Caller, isClient } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import type { Fetch } from "../../gate/gate.ts";
import { decryptValue } from "../../store/encryption/columns.ts";

export interface RecordPage {
  records: DataRecord[];
  /** Where the next page starts after. Undefined on the last. */
  cursor: number | undefined;
}

export type Wanted = { id: string } | { after: number; size: number };

/** Protobuf spends up to four times the bytes of JSON on a list of small numbers. */
const pageBytes = limits.replyDataBytes / 4;

/** The next records: at least one, and no more than fit in memory. */
const sqlWhere = (condition: string): string => `
  select sequence::float8, id, provider_id, etag, epoch_ms(create_time), epoch_ms(update_time), data, total::int from (
    select *, count(*) over () total,
      sum(octet_length(data)) over (order by sequence rows between unbounded preceding and 1 preceding) earlier
    from (select * from records where subject_id = $1 and resource_type = $2 and ${condition} order by sequence limit $4) next
  ) sized where coalesce(earlier, 0) <= ${pageBytes} order by sequence`;
const [oneSql, pageSql] = [sqlWhere("id = $3"), sqlWhere("sequence > $3")];
type Row<Data> = [
  sequence: number,
  id: string,
  providerId: string,
  etag: string,
  created: number,
  updated: number,
  data: Data,
  /** How many rows the statement found, before it cut them to size. */
  total: number,
];

/** The records that have any of these fields, with only those fields. */
async function* readAllowed(
  { database, keys }: Core,
  owner: [subjectId: string, type: string],
  paths: string[],
  wanted: Wanted,
): AsyncGenerator<Row<JsonObject>> {
  const limit = "id" in wanted ? 2 : Math.max(wanted.size + 1, 50);
  let after = "id" in wanted ? 0 : wanted.after;
  for (;;) {
    const rows = await ("id" in wanted
      ? database.unbatched<Row<Buffer>>("record", oneSql, [...owner, wanted.id, limit])
      : database.unbatched<Row<Buffer>>("records", pageSql, [...owner, after, limit]));
    for (const row of rows) {
      const whole = decryptValue<JsonObject>(keys, "records", "data", row[1], { data: row[6] });
      const allowed = Object.entries(whole).filter(([name]) => paths.includes(name));
      if (allowed.length > 0) yield Object.assign(row, { 6: Object.fromEntries(allowed) }) as Row<JsonObject>;
      after = row[0];
    }
    if (rows.length < limit && rows.length === (rows[0]?.[7] ?? 0)) return;
  }
}

/** The gate's fetch step for records. One with no allowed field is not found, or its presence would tell of the others. */
export function fetchRecords(core: Core, caller: Caller, wanted: Wanted): Fetch<RecordPage> {
  return async (subjectId, paths, { input: { type } }) => {
    const size = "id" in wanted ? 1 : wanted.size;
    // The mask is applied first, so that neither the rows found nor the length of a page depends on a withheld field.
    const rows: Row<JsonObject>[] = [];
    let [bytes, hasMore] = [0, false];
    for await (const row of readAllowed(core, [subjectId, type.id], paths, wanted)) {
      bytes += Buffer.byteLength(JSON.stringify(row[6]));
      hasMore = rows.length === size || (rows.length > 0 && bytes > pageBytes);
      if (hasMore) break;
      rows.push(row);
    }
    const isWhole = type.fields.toSet(paths) === type.fields.all;

    const records = rows.map(([, id, providerId, etag, created, updated, data]) => {
      const isOwn = isClient(caller) && caller.clientFacts.organizationId === providerId;
      return create(RecordSchema, {
        id,
        subjectId,
        resourceType: type.id,
        data,
        etag,
        ...((isOwn || caller.kind !== "partner") && { providerId }),
        ...((isOwn || isWhole) && { createTime: toTimestamp(created), updateTime: toTimestamp(updated) }),
      });
    });
    return {
      data: { records, cursor: hasMore ? rows.at(-1)?.[0] : undefined },
      returnedPaths: paths.filter((path) => records.some(({ data = {} }) => Object.hasOwn(data, path))),
    };
  };
}
