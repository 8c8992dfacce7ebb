import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";

const patienceMs = 10_000;

// Transactions in any database hold back this session's own snapshot. Only those in this one have snapshots that count.
const hasOlderSql = `
  select pg_snapshot_xmin(pg_current_snapshot()) <= $1::xid8 or exists (
    select from pg_stat_activity
    where datname = current_database() and pid <> pg_backend_pid() and age(backend_xmin) >= age(xid($1::xid8))) found`;

/**
 * The planner's statistics quote values, and the rows that `analyze` replaced are still in their file. A rewrite keeps
 * those that an older transaction could see, so this waits for such. Returns false if one outlasts its patience.
 */
export async function rewriteStatistics(session: pg.Client): Promise<boolean> {
  const [{ id }] = (await session.query("select pg_current_xact_id() id")).rows;
  for (const end = Date.now() + patienceMs; (await session.query(hasOlderSql, [id])).rows[0].found; await sleep(50)) {
    if (Date.now() > end) return false;
  }
  await session.query("vacuum full pg_statistic");
  return true;
}

/**
 * PostgreSQL keeps old segments of its log under later names, to use again. Moving on to the next segment fills the
 * present one with zeros, so this moves through them all. It needs a superuser.
 */
export async function overwriteWal(session: pg.Client): Promise<void> {
  async function nextSegment(): Promise<string> {
    // A segment that is still empty would not be left.
    await session.query("select pg_logical_emit_message(false, 'consentd', '')");
    return (await session.query("select pg_walfile_name(pg_switch_wal()) as name")).rows[0].name;
  }
  await nextSegment();
  await session.query("checkpoint");
  const [{ last }] = (await session.query("select max(name) last from pg_ls_waldir() where name ~ '^[0-9A-F]{24}$'"))
    .rows;
  while ((await nextSegment()) < last);
  await session.query("checkpoint");
}
