import { hash, randomInt } from "node:crypto";
import { toJson } from "@bufbuild/protobuf";
import { type Timestamp, TimestampSchema, timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { PendingEntry } from "../ledger/pending-entry.ts";
import { executeFor } from "../store/bulk.ts";
import type { RevisionRow } from "../store/entities/consents.ts";

// The time of an ending is that of its ledger entry, which is known only under the head lock. Decisions wait for that
// lock, so a change does all its work before it with a placeholder, and then only stamps the time over that.

/** What a change has stored that must bear the time of its entries. */
export interface Stamps {
  placeholder?: { time: Timestamp; text: string };
  rows: { type: RowType; id: string }[];
  /** As they were hashed. An erasure may since have stripped what is stored. */
  revisions: Pick<RevisionRow, "id" | "snapshot" | "hash">[];
}

interface Stamping {
  now: number;
  stamps: Stamps;
}

const stampedBody = "body = replace(body::text, placeholder, iso)::jsonb";
const timeOr = (column: string, ...paths: string[]): string =>
  `${column} = case when placeholder in (${paths.map((path) => `body #>> '{${path}}'`)}) then instant else ${column} end`;

/** For each type of row: its table, what to set, and the rest of its key. */
const updates = {
  consent: [
    "consents",
    `${stampedBody}, ${timeOr("start_time", "effectiveTime")}, ${timeOr("expire_time", "expireTime")},
     ${timeOr("end_time", "expireTime", "revocation,time")}`,
    "id = key::uuid",
  ],
  consent_request: ["consent_requests", stampedBody, "id = key::uuid"],
  restriction: ["restrictions", stampedBody, "id = key::uuid"],
  delegation: ["delegations", stampedBody, "id = key::uuid"],
  policy: ["documents", stampedBody, "kind = 'policy' and id = key"],
  agreement: ["documents", stampedBody, "kind = 'agreement' and id = key"],
  revision: ["revisions", "snapshot = replace(snapshot, placeholder, iso), hash = new_hash", "id = key::uuid"],
  token: ["tokens", "revoke_time = instant", "id = key::uuid"],
  subject: ["subjects", "erase_time = instant", "id = key::uuid"],
};
export type RowType = keyof typeof updates;

/**
 * Stands for the time of the change's entries, in a row of a type and id that this change has locked. It reads as
 * `now`, and its random nanoseconds tell it from any stored time, since those are whole milliseconds.
 */
export function entryTime({ now, stamps }: Stamping, type: RowType, id: string): Timestamp {
  if (!stamps.placeholder) {
    const time = timestampFromMs(now);
    time.nanos += randomInt(1, 1_000_000);
    stamps.placeholder = { time, text: toJson(TimestampSchema, time) };
  }
  stamps.rows.push({ type, id });
  return stamps.placeholder.time;
}

/** The placeholder, if this data holds it. */
export function findPlaceholder({ stamps: { placeholder } }: Stamping, data: unknown): string | undefined {
  return placeholder && JSON.stringify(data).includes(placeholder.text) ? placeholder.text : undefined;
}

/** Puts a time in place of the placeholder, in one statement, and gives the pending entries the hashes that result. */
export async function stamp(em: EntityManager, stamps: Stamps, entries: PendingEntry[], time: number): Promise<void> {
  const [placeholder, iso] = [stamps.placeholder?.text as string, new Date(time).toISOString()];
  const hashes = new Map(
    stamps.revisions.map((one) => [one.hash, hash("sha256", one.snapshot.replaceAll(placeholder, iso), "hex")]),
  );
  for (const { body } of entries) {
    if (body.target?.revisionHash)
      body.target.revisionHash = hashes.get(body.target.revisionHash) ?? body.target.revisionHash;
  }
  const rows = [
    ...stamps.rows.map(({ type, id }) => ({ type, key: id })),
    ...stamps.revisions.map((one) => ({ type: "revision" as const, key: one.id, new_hash: hashes.get(one.hash) })),
  ];
  const parts = [...new Set(rows.map(({ type }) => type))].map((type) => {
    const [table, columns, key] = updates[type];
    const ofType = `(select * from stamped where type = '${type}' offset 0) s`;
    return `stamp_${type} as (update ${table} set ${columns} from ${ofType} where ${key})`;
  });
  const sql = `
    with stamped as (
      select *, $2::text placeholder, $3::text iso, $3::text::timestamptz instant
      from json_to_recordset($1::json) r(type text, key text, new_hash text)), ${parts}
    select`;
  await executeFor(em, rows, sql, placeholder, iso);
}
