import type { EntityManager } from "@mikro-orm/postgresql";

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
  const sql = `select position::float8, epoch_ms(time) as time from unnest(array[?]::uuid[]) subject(id), lateral (
      select position, time from ledger where subject_id = subject.id and position < least(?, (select ledger_position_at(?)))
      order by position desc limit 1) last
    order by last.position desc limit 1`;
  const instant = end === undefined ? "infinity" : new Date(end).toISOString();
  const [row] = await em.execute<{ position: number; time: number }[]>(sql, [subjectIds, before, instant]);
  return row;
}

const groupsSql = `
  with within as (
    select position, kind, client_id, decision, event_type, consent_ids, body::jsonb from ledger
    where subject_id in (?) and position <= ?
      and position >= (select ledger_position_at(?)) and position < (select ledger_position_at(?))),
  groups as (
    select max(position) latest, sum(coalesce((body #>> '{reportedUse,count}')::bigint, 1)) count
    from within
    group by kind, client_id, decision, event_type, consent_ids, body #>> '{target,type}',
      body - '{tokenId,shownTokenId,catalogVersion,subjectVersion,reportedUse,target}'::text[])
  select latest::float8 as position, count::float8,
    (select ledger_leaf(e) from ledger e where e.position = latest) leaf
  from groups where latest < ? order by latest desc limit ?`;

/** The groups of a subject's entries from `start` until `end`, newest first. */
export function queryGroups(
  em: EntityManager,
  subjectIds: string[],
  [start, end]: [number, number],
  { through, before }: GroupRange,
  limit: number,
): Promise<Group[]> {
  const instants = [start, end].map((ms) => new Date(ms).toISOString());
  return em.execute<Group[]>(groupsSql, [subjectIds, through, ...instants, before, limit]);
}
