import pg from "pg";
import type { Changes } from "./changes.ts";
import type { Database } from "./database.ts";
import type { Row } from "./source.ts";

/** The tables of a schema that this session has claimed. Times are in milliseconds since 1970. */
export interface Tables {
  /** Undefined unless a load with these credentials is whole. */
  findResumeToken(callerId: string): Promise<string | undefined>;
  /** Empties the views and the tables, until a load is finished. */
  clear(): Promise<void>;
  insert(rows: Row[]): Promise<void>;
  finishLoad(callerId: string, resumeToken: string): Promise<void>;
  /** Empties the views until the stream is followed again. */
  suspend(): Promise<void>;
  /** Commits changes with their cursor. Returns how far the mirror then seems to be behind. */
  apply(changes: Changes, resumeToken: string, throughTime: number | undefined): Promise<number | undefined>;
  /** The people who are pending, and those whose rows have expired: they may still have fewer fields. */
  listDue(limit: number): Promise<string[]>;
  /** Stores the server's answer about these people. Those without a row are not allowed. */
  replace(subjectIds: string[], rows: Row[]): Promise<void>;
  /** Makes pending each person whose row is not already like this. */
  compare(rows: Row[]): Promise<void>;
  /** When the last load or refresh ended, by `readClock`. */
  readRefreshTime(): Promise<number>;
  finishRefresh(): Promise<void>;
  readClock(): Promise<number>;
  setClockOffset(ms: number): Promise<void>;
}

const toMsSql = (value: string): string => `(extract(epoch from ${value}) * 1000)::float8`;
const givenSql = `given as (
  select "subjectId" subject_id, fields, "expireTime" expire_time, identifiers
  from json_to_recordset($1::json) given("subjectId" uuid, fields text[], "expireTime" timestamptz, identifiers json))`;
const givenIdentifiersSql = "json_to_recordset(given.identifiers) identifier(system text, value text)";

export function openTables({ query, transaction }: Database, name: string): Tables {
  const [state, subjects, identifiers, pending] = ["state", "subjects", "identifiers", "pending"].map(
    (table) => `${pg.escapeIdentifier(name)}.mirror_${table}`,
  );
  const insertSql = `
    with ${givenSql}, added as (insert into ${subjects} select subject_id, fields, expire_time from given)
    insert into ${identifiers} select subject_id, system, value from given, ${givenIdentifiersSql}`;
  const deleteSql = (where: string): string => `
    with a as (delete from ${subjects} ${where}), b as (delete from ${identifiers} ${where})
    delete from ${pending} ${where}`;

  async function queryNumber(sql: string, values?: unknown[]): Promise<number | undefined> {
    return (await query<{ value: number | null }>(sql, values))[0]?.value ?? undefined;
  }

  return {
    async findResumeToken(callerId) {
      const [row] = await query(`select resume_token from ${state} where caller_id = $1`, [callerId]);
      return row?.resume_token ?? undefined;
    },
    async clear() {
      // Committed first, since deleting takes a while. TRUNCATE would wait for readers, and make new ones wait.
      await query(`update ${state} set resume_token = null, through_time = null`);
      await query(deleteSql(""));
    },
    async insert(rows) {
      await query(insertSql, [JSON.stringify(rows)]);
    },
    async finishLoad(callerId, resumeToken) {
      await query(`analyze (skip_locked) ${state}, ${subjects}, ${identifiers}`);
      await query(`update ${state} set caller_id = $1, resume_token = $2, refresh_time = clock_timestamp()`, [
        callerId,
        resumeToken,
      ]);
    },
    async suspend() {
      await query(`update ${state} set through_time = null`);
    },
    apply({ narrowed, widened }, resumeToken, throughTime) {
      // A time that the ledger has reported has passed, even if either clock was changed since they were compared.
      const passed = "make_interval(secs => extract(epoch from $4::timestamptz - clock_timestamp()))";
      return queryNumber(
        `with removed as (delete from ${subjects} where subject_id = any ($1) returning subject_id),
           unnamed as (delete from ${identifiers} where subject_id = any ($1)),
           queued as (
             insert into ${pending} select subject_id from removed union select unnest($2::uuid[]) on conflict do nothing)
         update ${state}
         set resume_token = $3, through_time = coalesce($4, through_time), clock_offset = greatest(clock_offset, ${passed})
         returning ${toMsSql("clock_timestamp() + clock_offset - $4")} as value`,
        [narrowed, widened, resumeToken, throughTime === undefined ? null : new Date(throughTime)],
      );
    },
    async listDue(limit) {
      const rows = await query(
        `(select subject_id from ${pending} order by subject_id limit $1) union
         (select subject_id from ${subjects} where expire_time <= (select through_time from ${state})
          order by expire_time limit $1) limit $1`,
        [limit],
      );
      return rows.map((row) => row.subject_id);
    },
    replace: (subjectIds, rows) =>
      transaction(async (query) => {
        await query(deleteSql("where subject_id = any ($1)"), [subjectIds]);
        await query(insertSql, [JSON.stringify(rows)]);
      }),
    async compare(rows) {
      await query(
        `with ${givenSql} insert into ${pending} select subject_id from given
         where not exists (select from ${subjects} held where held.subject_id = given.subject_id
             and held.fields = given.fields and held.expire_time is not distinct from given.expire_time)
           or exists (select system, value from ${givenIdentifiersSql}
             except select system, value from ${identifiers} held where held.subject_id = given.subject_id)
         on conflict do nothing`,
        [JSON.stringify(rows)],
      );
    },
    readRefreshTime: async () => (await queryNumber(`select ${toMsSql("refresh_time")} as value from ${state}`)) ?? 0,
    async finishRefresh() {
      await query(`update ${state} set refresh_time = clock_timestamp()`);
    },
    readClock: async () => (await queryNumber(`select ${toMsSql("clock_timestamp()")} as value`)) as number,
    async setClockOffset(ms) {
      await query(`update ${state} set clock_offset = make_interval(secs => $1)`, [ms / 1000]);
    },
  };
}
