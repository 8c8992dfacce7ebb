import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import type { Keys } from "../../common/keys.ts";
import { lockKeys, lockSpace } from "../locks.ts";
import { beforeFirst, listStoredColumns, selectBatch } from "./batches.ts";
import { type EncryptedTable, encryptedTables, encryptRow, listValues } from "./columns.ts";
import { hashedTables } from "./hashes.ts";
import { overwriteWal, rewriteStatistics } from "./leftovers.ts";

// An update would leave each clear row in the table's file. So the new values are gathered in a temporary table, and
// the table is then written anew, with its indexes and TOAST. Each table is one transaction.

/** Called as a table is begun, with how many rows it has. */
export type ShowProgress = (table: string, rows: number) => { update(done: number): void; end(): void };

type Report = (done: number) => void;

async function encryptTable(session: pg.Client, keys: Keys, table: EncryptedTable, report: Report): Promise<void> {
  const { key } = encryptedTables[table];
  const columns = listStoredColumns(table);
  await session.query(`create temporary table staged as select ${key} id, ${columns} from ${table} with no data`);
  const sql = selectBatch(table, Object.keys(encryptedTables[table].values));
  for (let after = beforeFirst, done = 0; ; ) {
    const { rows } = await session.query(sql, [after]);
    if (rows.length === 0) break;
    for (const row of rows) {
      for (const [column, { join }] of listValues(table)) if (row[column] !== null) row[column] = join(row[column]);
    }
    await session.query("insert into staged select * from json_populate_recordset(null::staged, $1)", [
      JSON.stringify(rows.map((row) => encryptRow(keys, table, row.id, row))),
    ]);
    after = rows.at(-1).id;
    done += rows.length;
    report(done);
  }

  // A change of type rewrites the table without firing its triggers, and leaves the foreign keys that point to it.
  const { rows: types } = await session.query<{ name: string; type: string }>(
    "select attname as name, atttypid::regtype as type from pg_attribute where attrelid = 'staged'::regclass and attname = any ($1)",
    [columns],
  );
  await session.query(`
    alter table staged add primary key (id);
    create function pg_temp.find_staged(uuid) returns staged language sql stable set enable_seqscan = off
      as 'select * from staged where id = $1';
    alter table ${table} ${types.map(({ name, type }) => `alter ${name} type ${type} using (pg_temp.find_staged(${key})).${name}`)};
    ${types.map(({ name, type }) => (type === "bytea" ? `alter table ${table} alter ${name} set storage external;` : "")).join("")}
    drop table staged cascade`);
}

async function hashTable(
  session: pg.Client,
  keys: Keys,
  table: keyof typeof hashedTables,
  report: Report,
): Promise<void> {
  const { column, hash } = hashedTables[table];
  await session.query(`
    create temporary table hashes (clear text collate "C", hash text collate "C");
    declare clear_values no scroll cursor for select ${column} clear, count(*)::int from ${table} group by 1`);
  for (let done = 0; ; ) {
    const { rows } = await session.query<{ clear: string; count: number }>("fetch 5000 from clear_values");
    if (rows.length === 0) break;
    await session.query("insert into hashes select * from json_populate_recordset(null::hashes, $1)", [
      JSON.stringify(rows.map(({ clear }) => ({ clear, hash: hash(keys, clear) }))),
    ]);
    for (const { count } of rows) done += count;
    report(done);
  }
  // In the order of the hashes, since that of the old rows tells the order of the clear values.
  await session.query(`
    close clear_values;
    analyze hashes (hash);
    create temporary table staged as select hash, subject_id from ${table} join hashes on clear = ${column};
    truncate ${table};
    insert into ${table} (${column}, subject_id) select * from staged order by 1, 2;
    drop table staged, hashes`);
}

async function listPending(session: pg.Client): Promise<string[]> {
  return (await session.query("select step from pending_encryption order by step")).rows.map(({ step }) => step);
}

async function markDone(session: pg.Client, step: string): Promise<void> {
  await session.query("delete from pending_encryption where step = $1", [step]);
}

const isTable = (step: string): boolean => step in encryptedTables || step in hashedTables;

async function upgradeTable(session: pg.Client, keys: Keys, table: string, showProgress: ShowProgress): Promise<void> {
  await session.query(`lock ${table}`);
  const progress = showProgress(table, Number((await session.query(`select count(*) from ${table}`)).rows[0].count));
  try {
    if (table in hashedTables) await hashTable(session, keys, table as keyof typeof hashedTables, progress.update);
    else await encryptTable(session, keys, table as EncryptedTable, progress.update);
    await session.query(`analyze ${table}`);
    await markDone(session, table);
  } finally {
    progress.end();
  }
}

/** Whether every personal value is encrypted, in a database of any release. */
export async function isEncrypted(session: pg.Client): Promise<boolean> {
  const [{ exists }] = (await session.query("select to_regclass('pending_encryption') is not null as exists")).rows;
  return exists && !(await listPending(session)).some(isTable);
}

/** For a restore, inside its transaction, so that no clear row is ever committed. */
export async function encryptRestored(session: pg.Client, keys: Keys, showProgress: ShowProgress): Promise<void> {
  for (const table of (await listPending(session)).filter(isTable))
    await upgradeTable(session, keys, table, showProgress);
}

/**
 * Encrypts what an earlier release stored in clear, and returns once that is whole. Nodes that start together take
 * turns, and one that is killed loses only its work on one table. `ownsServer` is for the embedded database. Returns
 * false if old planner statistics had to be left for the next start.
 */
export async function finishUpgrade(
  session: pg.Client,
  keys: Keys,
  { showProgress, ownsServer }: { showProgress: ShowProgress; ownsServer: boolean },
): Promise<boolean> {
  if ((await listPending(session)).every((step) => step === "wal" && !ownsServer)) return true;
  // A statement that waited for the lock would hold a snapshot, and so keep the old statistics.
  const lock = [lockSpace, lockKeys.encryption];
  while (!(await session.query("select pg_try_advisory_lock($1, $2) won", lock)).rows[0].won) await sleep(200);

  const pending = await listPending(session);
  for (const table of pending.filter(isTable)) {
    await session.query("begin");
    // A backup that had begun would find a rewritten table empty.
    await session.query("select pg_advisory_xact_lock($1, $2)", [lockSpace, lockKeys.migration]);
    await upgradeTable(session, keys, table, showProgress);
    await session.query("commit");
  }
  const isClean = !pending.includes("statistics") || (await rewriteStatistics(session));
  if (isClean) await markDone(session, "statistics");
  if (ownsServer && pending.includes("wal")) {
    await overwriteWal(session);
    if (isClean) await markDone(session, "wal");
  }
  await session.query("select pg_advisory_unlock($1, $2)", lock);
  return isClean;
}
