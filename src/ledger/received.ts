import type { EntityManager } from "@mikro-orm/postgresql";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import type { EventTypeJson } from "../../gen/consentd/v1/event_pb.ts";
import { parseEntry } from "./entries.ts";
import { subjectPagesSql, toUuidArraySql } from "./extracts.ts";

// What the job that records deletions reads: which events have come, and who had received a person's data by then.

export interface EventHead {
  position: number;
  time: number;
  type: EventTypeJson;
  call: string;
  subjectId: string | null;
}

/** The next events after a position, without their bodies. */
export function readEventHeads(em: EntityManager, after: number, limit: number): Promise<EventHead[]> {
  return em.execute<EventHead[]>(
    `select e.position::float8, epoch_ms(time) as time, event_type as type, subject_id "subjectId",
       body::json ->> 'call' as call
     from ledger e where e.position > ? and event_type is not null order by e.position limit ?`,
    [after, limit],
  );
}

/** Every event about these subjects, oldest first. */
export async function readSubjectEvents(em: EntityManager, subjectIds: string[]): Promise<Entry[]> {
  const rows = await em.execute<{ leaf: string }[]>(
    "select ledger_leaf(e) leaf from ledger e where subject_id in (?) and event_type is not null order by position + 0",
    [subjectIds],
  );
  return rows.map(({ leaf }) => parseEntry(leaf));
}

/** One time that a client was given certain fields of a subject. */
export interface Received {
  position: number;
  clientId: string;
  subjectId: string;
  pseudonymous: boolean;
  resourceType: string;
  purpose: string;
  paths: string[];
  consentIds: string[];
}

function toReceived(entry: Entry): Received {
  const { clientId, subjectId, resourceType, purpose, consentIds } = entry;
  const paths = entry.allowedMask?.paths ?? [];
  const position = Number(entry.position);
  const pseudonymous = entry.extract?.pseudonyms ?? false;
  return { position, clientId, subjectId, pseudonymous, resourceType, purpose, paths, consentIds };
}

/** One person may have millions of entries, and a statement that timed out on them would stop the job for good. */
export const entriesPerSlice = 10_000;

/** Each must be opened to find one person in it. */
const pagesPerSlice = 500;

/**
 * The last of each kind of allow among the first rows of a query, and where to go on if there may be more. A reported
 * use needs no search of its own: it repeats an allow of the same client.
 */
function toSliceSql(newestFirst: string, limit: number): string {
  return `
    with slice as (${newestFirst} limit ${limit})
    select (select min(position)::float8 from slice having count(*) = ${limit}) as next, to_json(array(
      select ledger_leaf(e) from slice e where position in (
        select max(position) from slice, lateral (select body::jsonb terms offset 0) parsed
        where decision = 'DECISION_ALLOW' and client_id is not null
          and terms ->> 'operation' = 'OPERATION_CONSUME' and terms -> 'errorReason' is null
        group by client_id, consent_ids, terms -> 'resourceType', terms -> 'purpose', terms -> 'allowedMask',
          terms #> '{extract,pseudonyms}'))) leaves`;
}

/** What clients were allowed to read of these subjects before a position, whoever asked for them. */
export async function findReceived(em: EntityManager, subjectIds: string[], before: number): Promise<Received[]> {
  // One id at a time, since a page may hold two that were merged later.
  const statements = subjectIds
    .map((id) => toUuidArraySql(em, [id]))
    .flatMap((ids) => [
      toSliceSql(
        `select * from ledger where subject_id = (${ids})[1] and position < ? order by position desc`,
        entriesPerSlice,
      ),
      toSliceSql(subjectPagesSql(ids, "position < ?"), pagesPerSlice),
    ]);
  type Row = { next: number | null; leaves: string[] };
  const found: Received[] = [];
  for (const sql of statements) {
    for (let end: number | null = before; end !== null; ) {
      const [{ next, leaves }]: [Row] = await em.execute<[Row]>(sql, [end]);
      found.push(...leaves.map(parseEntry).map(toReceived));
      end = next;
    }
  }
  return found;
}
