import type { EntityManager } from "@mikro-orm/postgresql";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { loadAllIds } from "../store/merged-ids.ts";
import { parseEntry } from "./entries.ts";
import { subjectPagesSql, toUuidArraySql } from "./extracts.ts";

/** A subject's events before a position, oldest first, with those of the duplicates that were merged into them by then. */
export async function readEventsBefore(em: EntityManager, subjectId: string, position: bigint): Promise<Entry[]> {
  const rows = await em.execute<{ leaf: string }[]>(
    `select ledger_leaf(e) leaf from ledger e
     where subject_id = ? and position < ? and event_type is not null order by position`,
    [subjectId, position],
  );
  const events = rows.map(({ leaf }) => parseEntry(leaf));
  const pasts = [events];
  for (const merge of events.filter(({ survivorId }) => survivorId === subjectId)) {
    pasts.push(await readEventsBefore(em, merge.duplicateId, merge.position));
  }
  return pasts.flat().sort((a, b) => Number(a.position - b.position));
}

/** A subject's erasure reaches all their consents. A delegate's, or the forgetting of a record, reaches some. */
export async function loadErasures(em: EntityManager, subjectId: string): Promise<(consentId: string) => boolean> {
  const rows = await em.execute<{ consent_id: string | null }[]>(
    `select case when event_type is distinct from 'EVENT_TYPE_SUBJECT_ERASED' then consent_ids[1] end consent_id from ledger
     where subject_id in (?) and kind = 'ENTRY_KIND_CHANGE'
       and (event_type = 'EVENT_TYPE_SUBJECT_ERASED' or body::jsonb #>> '{target,type}' = 'consent_erasure')`,
    [await loadAllIds(em, subjectId)],
  );
  const reached = new Set(rows.map((row) => row.consent_id));
  return (consentId) => reached.has(null) || reached.has(consentId);
}

/** The position of a subject's erasure, or 0. */
export async function findErasurePosition(em: EntityManager, subjectId: string): Promise<number> {
  const [row] = await em.execute<{ position: string | null }[]>(
    "select max(position + 0) as position from ledger where subject_id = ? and event_type = 'EVENT_TYPE_SUBJECT_ERASED'",
    [subjectId],
  );
  return Number(row?.position ?? 0);
}

/** Those of these clients that some entry about the subject names. */
export async function findClientsInHistory(
  em: EntityManager,
  subjectId: string,
  clientIds: string[],
): Promise<string[]> {
  const subjectIds = await loadAllIds(em, subjectId);
  const rows = await em.execute<{ id: string }[]>(
    `select id from unnest(array[?]::text[]) asked(id)
     where exists (select from ledger where subject_id in (?) and client_id = asked.id)
       or exists (${subjectPagesSql(toUuidArraySql(em, subjectIds), "client_id || '' = asked.id")})`,
    [clientIds, subjectIds],
  );
  return rows.map(({ id }) => id);
}
