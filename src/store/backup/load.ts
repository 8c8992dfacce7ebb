import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type pg from "pg";
import { from as copyFrom } from "pg-copy-streams";
import { SetupError } from "../../common/errors.ts";
import { lockKeys, lockSpace } from "../locks.ts";
import { anotherProgram } from "../migrate.ts";
import { migrations } from "../migrations/index.ts";
import { type Header, openBackup, type Table } from "./format.ts";
import { appliedMigrations, copyTarget, dropEverything, listTables, quote, withoutRules } from "./schema.ts";

// Another user's monitoring does not count, nor the session by which this process holds an embedded database.
const othersSql = `
  select count(*)::int others from pg_stat_activity
  where datname = current_database() and pid <> pg_backend_pid()
    and (application_name = 'consentd' or usename = session_user and backend_type = 'client backend')
    and pid not in (select pid from pg_locks where locktype = 'advisory' and classid = $1 and objid = $2)`;

async function refuseIfInUse(session: pg.Client): Promise<void> {
  // The connections of a node that has just stopped take a moment to go.
  for (let tries = 0; tries < 10; tries++, await sleep(100)) {
    if ((await session.query(othersSql, [lockSpace, lockKeys.embeddedOwner])).rows[0].others === 0) return;
  }
  throw new SetupError("the database is in use; stop every node, and close other connections as this user");
}

/** Takes the database for as long as the session lasts: a node that starts will wait. Returns whether it holds data. */
export async function claimTarget(session: pg.Client, mayReplace: boolean): Promise<boolean> {
  await refuseIfInUse(session);
  await session.query("select pg_advisory_lock($1, $2)", [lockSpace, lockKeys.migration]);
  await refuseIfInUse(session);
  const tables = await listTables(session);
  if (tables.length === 0) return false;
  if ((await appliedMigrations(session, tables)).length === 0) throw new SetupError(anotherProgram);
  if (!mayReplace)
    throw new SetupError("the database holds data; restore into an empty one, or give --replace to lose it");
  return true;
}

/** On this session, where the ORM's migrator would use its own and commit. So a migration may only add SQL. */
async function runMigrations(session: pg.Client, wanted: typeof migrations): Promise<void> {
  for (const { name, class: Migration } of wanted) {
    const migration = new Migration(undefined as never, undefined as never);
    await migration.up();
    for (const statement of migration.getQueries()) await session.query(statement as string);
    await session.query("insert into migrations (name) values ($1)", [name]);
  }
}

/** For a table that an operator added. Its rows are kept, though its indexes and rules are not known. */
async function createPlain(session: pg.Client, { name, columns }: Table): Promise<void> {
  const defined: string[] = [];
  for (const column of columns) {
    const { rows } = await session.query("select coalesce(to_regtype($1)::text, 'text') as type", [column.type]);
    defined.push(`${quote(column.name)} ${rows[0].type}`);
  }
  await session.query(`create table ${quote(name)} (${defined.join(", ")})`);
}

async function loadRows(
  session: pg.Client,
  file: string,
  { tables, sha256 }: Header & { sha256: string },
): Promise<void> {
  const reader = openBackup(file);
  try {
    await reader.header();
    for (const table of tables) {
      await pipeline(reader.rows(), session.query(copyFrom(`copy ${copyTarget(table)} from stdin`)));
    }
    if ((await reader.finish()) !== sha256) throw new SetupError(`${file} changed while it was being read`);
  } finally {
    reader.close();
  }
}

/**
 * Inside the caller's transaction: builds the schema as it was at the backup, loads the rows, and migrates on.
 * Returns the names of tables that are not consentd's.
 */
export async function load(session: pg.Client, file: string, backup: Header & { sha256: string }): Promise<string[]> {
  await dropEverything(session);
  await session.query(
    "create table migrations (id serial primary key, name varchar(255) not null, executed_at timestamptz not null default current_timestamp)",
  );
  await runMigrations(
    session,
    migrations.filter(({ name }) => backup.migrations.includes(name)),
  );

  const own = await listTables(session);
  const missing = own.find(({ name }) => !backup.tables.some((table) => table.name === name));
  if (missing) throw new SetupError(`${file} lacks the table ${missing.name}; use another backup`);
  const foreign = backup.tables.filter(({ name }) => !own.some((table) => table.name === name));
  for (const table of foreign) await createPlain(session, table);

  await withoutRules(session, own, async () => {
    // Migrations put in a few rows, such as a new ledger's id.
    await session.query(`truncate ${own.map(({ name }) => quote(name)).join(", ")}`);
    await loadRows(session, file, backup);
  });
  for (const { name, value } of backup.sequences) {
    await session.query("select setval(to_regclass($1), $2)", [quote(name), value]);
  }
  await runMigrations(
    session,
    migrations.filter(({ name }) => !backup.migrations.includes(name)),
  );
  await session.query(`analyze ${(await listTables(session)).map(({ name }) => quote(name)).join(", ")}`);
  return foreign.map(({ name }) => name);
}
