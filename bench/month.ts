import type pg from "pg";
import type { EntryJson } from "../gen/consentd/v1/entry_pb.ts";
import { dayMs } from "../src/common/time.ts";

/** A month of entries, and what its reports must find. */
export interface Month {
  start: string;
  end: string;
  decisions: number;
  /** The people of whom the partner was told anything. */
  exposed: number;
}

const rowsAtOnce = 1_000_000;
/** One entry in so many is a page of 1,000 people in an extract. */
const pageEvery = 100_000;

// `format` fills in a body's %1$s (the hour's token), %2$s (the subject's version) and %3$s (an id of its own).
const asked = {
  tokenId: "%1$s",
  resourceType: "individual",
  operation: "OPERATION_CONSUME",
  purpose: "service_delivery",
} as const;
const versions = { catalogVersion: "20", subjectVersion: "%2$s" };
const check: EntryJson = {
  ...{ call: "CheckAccess", ...asked, requestedMask: "name,telecom", allowedMask: "name", withheldMask: "telecom" },
  ...{ reason: "REASON_CONSENT", ...versions },
};
const read: EntryJson = { ...check, call: "GetIndividual", allowedMask: "name,telecom", returnedMask: "name,telecom" };
const unallowed: EntryJson = { ...check, allowedMask: undefined, withheldMask: undefined };

/** Of a hundred entries, how many are of each sort. Most are the partner's, which is the hard case for its report. */
const mix: [share: number, client: string, decision: string | null, body: EntryJson][] = [
  [50, "partner-app", "ALLOW", check],
  [20, "partner-app", "ALLOW", read],
  [8, "partner-app", "ALLOW", { ...check, actor: { clientId: "service" } }],
  [2, "partner-app", "ALLOW", { ...read, tokenId: "%3$s", boundConsentId: "%3$s" }],
  [5, "partner-app", "DENY", { ...unallowed, reason: "REASON_REVOKED" }],
  [3, "partner-app", "MINIMAL", { ...unallowed, allowedMask: "identifier", reason: "REASON_NO_CONSENT" }],
  [11, "clinic-app", "ALLOW", check],
  [1, "clinic-app", null, { call: "CreateConsent", tokenId: "%1$s", target: { type: "consent", id: "%3$s" } }],
];
const sorts = mix.flatMap((sort) => Array.from({ length: sort[0] }, () => sort));

const pageBody = JSON.stringify({
  ...{ call: "ExtractIndividuals", ...asked, catalogVersion: "20" },
  extract: {
    subjectCount: 1000,
    values: true,
    groups: [{ reason: "REASON_CONSENT", allowedMask: "name", returnedMask: "name", subjectIds: "%2$s" }],
  },
}).replace('"%2$s"', () => "%2$s");

const insertSql = `
  with everyone as materialized (select array(select id from subjects order by id) ids)
  insert into ledger (position, time, subject_id, consent_ids, kind, client_id, decision, event_type, body)
  select $1::bigint + n, time, case when not is_page then subject_id end, case when not is_page then array[subject_id] end,
    case when is_page then 'ENTRY_KIND_EXTRACT' when decision is null then 'ENTRY_KIND_CHANGE' else 'ENTRY_KIND_DECISION' end,
    ($6::text[])[sort], case when not is_page then 'DECISION_' || decision end,
    case when decision is null then 'EVENT_TYPE_CONSENT_GIVEN' end,
    case when is_page
      then format($9, token_id, (select json_agg(encode(uuid_send(id), 'base64'))::jsonb from unnest(ids[1:1000]) id))
      else format(($8::text[])[sort], token_id, 2 + n / 100 % 4, md5(n::text)::uuid) end
  from everyone, generate_series($2::bigint, $3::bigint) n, lateral (
    select n % 100 + 1 sort, n % ${pageEvery} = 0 is_page, ($7::text[])[n % 100 + 1] decision,
      $4::timestamptz + floor(n * $5::float8) * interval '1 ms' as time, md5(floor(n * $5 / 3600000)::text)::uuid token_id,
      ids[1 + abs(hashint8(n)::bigint) % cardinality(ids)] subject_id) made`;

const countsSql = `
  select (select count(*) from ledger where position > $1 and decision is not null)::float8 decisions, count(*)::float8 exposed
  from (
    select subject_id from ledger where position > $1 and client_id = 'partner-app' and decision <> 'DECISION_DENY'
    union (select id from subjects where $2 order by id limit 1000)) people`;

/**
 * Appends a month of made-up entries by SQL. It begins tomorrow, because the ledger's time never runs backwards. No
 * node may be running.
 */
export async function fillMonth(sql: pg.Client, entries: number): Promise<Month> {
  const start = Date.now() + dayMs;
  const [startTime, endTime] = [new Date(start).toISOString(), new Date(start + 30 * dayMs).toISOString()];
  const [{ head, index }] = (
    await sql.query("select position::float8 head, pg_get_indexdef('ledger_subject'::regclass) index from ledger_head")
  ).rows;
  // One sort costs far less than an insertion at a random place for each row.
  await sql.query(
    "set maintenance_work_mem = '512MB'; set work_mem = '256MB'; set jit = off; drop index ledger_subject",
  );
  const columns = [
    sorts.map((sort) => sort[1]),
    sorts.map((sort) => sort[2]),
    sorts.map((sort) => JSON.stringify(sort[3])),
  ];
  const stepMs = (30 * dayMs) / (entries + 1);
  for (let first = 1; first <= entries; first += rowsAtOnce) {
    const last = Math.min(entries, first + rowsAtOnce - 1);
    await sql.query(insertSql, [head, first, last, startTime, stepMs, ...columns, pageBody]);
  }
  await sql.query(index);
  await sql.query("update ledger_head set position = $1, time = $2", [head + entries, endTime]);
  await sql.query("update deletion_cursor set position = $1", [head + entries]);
  await sql.query("vacuum analyze ledger");
  await sql.query("select ledger_add_tallies(1024, $1)", [entries]);
  const [counts] = (await sql.query(countsSql, [head, entries >= pageEvery])).rows;
  await sql.query("checkpoint");
  return { start: startTime, end: endTime, ...counts };
}
