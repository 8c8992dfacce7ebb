import type { ExposureSourceJson } from "../../../gen/consentd/v1/exposure_report_pb.ts";
import type { Query } from "../../store/database.ts";
import { disclosesSql, involvesSql } from "../recipient.ts";
import { credentialsTableSql, isLeakedSql } from "./credentials.ts";
import { inSpanSql, type Span } from "./slices.ts";

// The people stay in temporary tables of the report's own connection. They are spread over partitions by their ids,
// so that each statement can tell a few of them apart, however many there are.

const partitions = 256;

export async function createExposureTables(query: Query): Promise<void> {
  await query(`
    ${credentialsTableSql};
    -- A copy, so that a merge during the report cannot give a person two ids.
    create temporary table survivors as select id, survivor_id from merged_subjects;
    alter table survivors add primary key (id);
    analyze survivors;
    create temporary table disclosed (partition integer, disclosure_id bigint, ids uuid[]);
    create temporary table exposed (partition integer, flags varbit, ids uuid[]);
    alter table disclosed alter ids set storage external;
    alter table exposed alter ids set storage external;
    create index on disclosed (partition);
    create index on exposed (partition)`);
}

/** What entries have in common that disclosed the same things. The masks are as JSON writes them. */
export interface Disclosure {
  id: string;
  source: ExposureSourceJson;
  resourceType: string;
  purpose: string;
  /** Null on a MINIMAL answer. */
  allowedMask: string | null;
  returnedMask: string | null;
}

export interface Leak {
  clientId: string;
  /** The clients under which its tokens act, itself included. */
  hostIds: string[];
  /** Only a controller is named in entries that are filed under another client, or under none. */
  wasController: boolean;
  end: number;
}

const isCheckSql = "terms ->> 'call' in ('CheckAccess', 'BatchCheckAccess')";

const sourceSql = `'EXPOSURE_SOURCE_' || case
  when kind = 'ENTRY_KIND_REPORTED_USE' then 'REPORTED_USE'
  when terms #> '{extract,pseudonyms}' = 'true' then 'PSEUDONYMOUS_EXTRACT'
  when kind = 'ENTRY_KIND_EXTRACT' then 'EXTRACT'
  when terms #> '{actor,subject}' = 'true' then 'SUBJECT_SESSION'
  when client_id = $3 and terms #>> '{actor,clientId}' <> $3 then 'ON_ITS_BEHALF'
  when terms #> '{actor,staffId}' is not null then 'STAFF_SESSION'
  when client_id is distinct from $3 then 'FOR_OTHERS'
  when terms -> 'boundConsentId' is not null then 'BOUND_TOKEN'
  when ${isCheckSql} then 'CHECK' else 'READ' end`;

// Release 0.1.0 did not record which fields of a read held a value, so all that were allowed are taken to.
const returnedSql = `case when decision = 'DECISION_ALLOW' and not ${isCheckSql}
  then coalesce(answer ->> 'returnedMask', answer ->> 'allowedMask') else answer ->> 'returnedMask' end`;

// After the period, what counts is the tokens that came of the secret, and late reports of uses in the period.
const isCountedSql = `
  (${involvesSql("$3")} and ($4 or (terms #>> '{reportedUse,firstTime}')::timestamptz < $5))
  or ${isLeakedSql("terms ->> 'tokenId'")} or ${isLeakedSql("terms ->> 'shownTokenId'")}`;

// Most entries have the same body as many others, so each body is parsed once.
const toCollectSql = (candidates: string): string => `
  with alike as (
    select kind, client_id, decision, body, count(*) entries, array_agg(subject_id) ids from ledger
    where ${inSpanSql} and ${candidates} and kind <> 'ENTRY_KIND_CHANGE' and decision is distinct from 'DECISION_DENY'
    group by 1, 2, 3, 4),
  counted as materialized (
    select hashtextextended(disclosure::text, 0) disclosure_id, disclosure,
      case when coalesce(nth, 1) = 1 then entries else 0 end entries,
      case when page_group is null then ids else array(
        select encode(decode(id, 'base64'), 'hex')::uuid from jsonb_array_elements_text(page_group -> 'subjectIds') id) end ids
    from (select *, body::jsonb terms from alike where ${disclosesSql} offset 0) parsed
      left join lateral jsonb_array_elements(terms #> '{extract,groups}') with ordinality g(page_group, nth) on true,
      coalesce(page_group, terms) answer,
      lateral (select jsonb_build_object(
        'source', ${sourceSql}, 'resourceType', terms -> 'resourceType', 'purpose', coalesce(terms ->> 'purpose', ''),
        'allowedMask', case when decision is distinct from 'DECISION_MINIMAL' then answer -> 'allowedMask' end,
        'returnedMask', ${returnedSql}) disclosure offset 0) described
    where (kind <> 'ENTRY_KIND_EXTRACT' or page_group is not null) and (${isCountedSql})),
  stored as (
    insert into disclosed
    select uuid_hash(coalesce(survivor_id, id)) & ${partitions - 1}, disclosure_id, array_agg(coalesce(survivor_id, id))
    from (select disclosure_id, unnest(ids) id from counted) named left join survivors using (id)
    where id is not null group by 1, 2)
  select disclosure_id id, disclosure, sum(entries)::float8 entries from counted group by 1, 2`;

/** Stores whom a slice exposed. Returns what was disclosed in it, and by how many entries. */
export async function collectExposed(
  query: Query,
  slice: Span,
  { clientId, hostIds, wasController, end }: Leak,
  inPeriod: boolean,
): Promise<{ disclosure: Disclosure; entries: number }[]> {
  const values: unknown[] = [slice.after, slice.through, clientId, inPeriod, new Date(end).toISOString()];
  if (wasController)
    values.push(
      hostIds,
      hostIds.map((id) => `%Id":"${id}"%`),
    );
  const candidates = wasController ? "(client_id = any ($6) or body like any ($7))" : "client_id = $3";
  const rows = await query<{ id: string; disclosure: Disclosure; entries: number }>(toCollectSql(candidates), values);
  return rows.map(({ id, disclosure, entries }) => ({ disclosure: { ...disclosure, id }, entries }));
}

const mergeSql = `
  with people as (
    select id, bit_or(flags) flags from (
      select unnest(ids) id, flags from disclosed join unnest($2::bigint[], $3::varbit[]) f(disclosure_id, flags) using (disclosure_id)
      where partition = $1) named group by id),
  alike as (
    select flags, (select true from subjects s where s.id = people.id and erase_time is not null) erased, array_agg(id) ids
    from people group by 1, 2),
  stored as (insert into exposed select $1, flags, ids from alike where erased is null)
  select flags::text, erased is not null erased, cardinality(ids) count from alike`;

/**
 * Gives each person of a partition the union of their disclosures' flags, which are strings of bits of one length.
 * Returns how many people have each union.
 */
export function mergeExposed(
  query: Query,
  partition: number,
  flags: ReadonlyMap<string, string>,
): Promise<{ flags: string; erased: boolean; count: number }[]> {
  return query(mergeSql, [partition, [...flags.keys()], [...flags.values()]]);
}

/** The people of a merged partition who are not erased. */
export async function readExposed(query: Query, partition: number): Promise<{ flags: string; ids: string[] }[]> {
  return query("select flags::text, to_json(ids) ids from exposed where partition = $1", [partition]);
}

/** The partitions that hold anyone. */
export async function listPartitions(query: Query): Promise<number[]> {
  const rows = await query<{ n: number }>(
    `select n from generate_series(0, ${partitions - 1}) n where (select true from disclosed where partition = n limit 1)`,
  );
  return rows.map(({ n }) => n);
}
