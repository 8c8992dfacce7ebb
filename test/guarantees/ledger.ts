import { lockKeys, lockSpace } from "../../src/store/locks.ts";
import { connect } from "../support/database.ts";
import { eventually } from "../support/wait.ts";

// The ledger as the database has it, so that these suites do not take the server's word for it.

export async function headOf(server) {
  const [{ position }] = await server.sql("select position from ledger_head");
  return Number(position);
}

/** The entries after a position, oldest first, in Connect's JSON. */
export async function entriesAfter(server, position) {
  const rows = await server.sql("select ledger_leaf(e) leaf from ledger e where position > $1 order by position", [
    position,
  ]);
  return rows.map(({ leaf }) => JSON.parse(leaf));
}

export async function expectNoGaps(server) {
  const [{ count, last, head }] = await server.sql(
    "select count(*), max(position) as last, (select position from ledger_head) head from ledger",
  );
  expect({ count, last }).toEqual({ count: head, last: head });
}

/** Holds the head row's lock while `during` runs, so that nothing can be appended. */
export function withHeadLocked(server, during) {
  return withLocked(server, "select from ledger_head for update", during);
}

/** Holds the locks that a statement takes while `during` runs. */
export async function withLocked(server, statement, during) {
  const session = await connect(server.databaseUrl);
  try {
    await session.query(`begin; ${statement}`);
    return await during();
  } finally {
    await session.query("rollback");
    await session.end();
  }
}

/** Waits until so many of the server's statements are waiting for a lock. */
export async function whenBlocked(server, statements = 1) {
  const session = await connect(server.databaseUrl);
  await eventually(async () => {
    const { rowCount } = await session.query(
      "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
    );
    expect(rowCount).toBeGreaterThanOrEqual(statements);
  }).finally(() => session.end());
}

let copies = 0;

/** Copies every table. The function returned puts them back in one instant, under the running nodes. */
export async function saveDatabase(server) {
  const schema = `copy_${++copies}`;
  const tables = await server.sql(`
    select table_name as name, string_agg(quote_ident(column_name), ', ') as columns from information_schema.columns
    where table_schema = 'public' and is_generated = 'NEVER' and table_name in (select tablename from pg_tables) group by 1`);
  const forEach = (statement) => tables.map(statement).join("");
  await server.sql(`
    begin isolation level repeatable read; create schema ${schema};
    ${forEach(({ name }) => `create table ${schema}.${name} as table ${name};`)} commit`);
  // No transaction outlives a real failover, so none may be under way. One that is may deadlock with this.
  const rewind = `
    set session_replication_role = replica; set deadlock_timeout = '50ms';
    select pg_advisory_xact_lock(${lockSpace}, ${lockKeys.sealer});
    lock table ${tables.map(({ name }) => name)} in exclusive mode;
    ${forEach(({ name, columns }) => `delete from ${name}; insert into ${name} (${columns}) overriding system value select ${columns} from ${schema}.${name};`)}`;
  return () => eventually(() => server.sql(rewind));
}
