import type { EntityManager } from "@mikro-orm/postgresql";
import { subjectPagesSql, toUuidArraySql } from "./extracts.ts";

/** Entries that say the same, told by the latest of them. */
export interface Group {
  position: number;
  leaf: string;
  count: number;
}

/** Bounds on positions: groups count entries up to `through`, and are listed if their latest is before `before`. */
export interface GroupRange {
  through: number;
  before: number;
}

/** The position and time of a subject's last entry before a position and, if one is given, before a time. */
export async function findLastEntry(
  em: EntityManager,
  subjectIds: string[],
  before: number,
  end?: number,
): Promise<{ position: number; time: number } | undefined> {
  const isBefore = "position < least(?, (select ledger_position_at(?)))";
  const sql = `select position::float8, epoch_ms(time) as time from (
      select last.* from unnest(array[?]::uuid[]) subject(id), lateral (
        select * from ledger where subject_id = subject.id and ${isBefore} order by position desc limit 1) last
      union all (${subjectPagesSql(toUuidArraySql(em, subjectIds), isBefore)} limit 1)) found
    order by found.position desc limit 1`;
  const bounds = [before, end === undefined ? "infinity" : new Date(end).toISOString()];
  const [row] = await em.execute<{ position: number; time: number }[]>(sql, [subjectIds, ...bounds, ...bounds]);
  return row;
}

const isWithin =
  "position <= ? and position >= (select ledger_position_at(?)) and position < (select ledger_position_at(?))";

/** `pages` are the subject's pages of extracts, which are not in the ledger as they are shown. */
const groupsSql = (pages: string): string => `
  with pages as materialized (${pages}),
  within as (
    select position, kind, client_id, decision, event_type, consent_ids, body::jsonb
    from (select * from ledger where subject_id in (?) and ${isWithin} union all select * from pages) entries),
  groups as (
    select max(position) latest, sum(coalesce((body #>> '{reportedUse,count}')::bigint, 1)) count
    from within
    group by kind, client_id, decision, event_type, consent_ids, body #>> '{target,type}',
      (body - '{tokenId,shownTokenId,catalogVersion,subjectVersion,reportedUse,target}'::text[]) #- '{extract,extractId}')
  select latest::float8 as position, count::float8, coalesce(
    (select ledger_leaf(e) from pages e where e.position = latest),
    (select ledger_leaf(e) from ledger e where e.position = latest)) leaf
  from groups where latest < ? order by latest desc limit ?`;

/** The groups of a subject's entries from `start` until `end`, newest first. */
export function queryGroups(
  em: EntityManager,
  subjectIds: string[],
  [start, end]: [number, number],
  { through, before }: GroupRange,
  limit: number,
): Promise<Group[]> {
  const bounds = [through, ...[start, end].map((ms) => new Date(ms).toISOString())];
  const sql = groupsSql(subjectPagesSql(toUuidArraySql(em, subjectIds), isWithin));
  return em.execute<Group[]>(sql, [...bounds, subjectIds, ...bounds, before, limit]);
}
