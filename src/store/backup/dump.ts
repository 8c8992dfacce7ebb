import { createHash } from "node:crypto";
import type pg from "pg";
import { to as copyTo } from "pg-copy-streams";
import { lockKeys, lockSpace } from "../locks.ts";
import { checksumLine, endOfTable, format, type Header } from "./format.ts";
import { appliedMigrations, copyTarget, listTables, quote, requireDeployment } from "./schema.ts";

/** Opens a snapshot that lasts as long as the session, and describes it. Servers go on reading and writing. */
export async function beginSnapshot(session: pg.Client, release: string): Promise<Omit<Header, "ledger">> {
  // A migration that rewrote a table would leave it empty in this snapshot. Once the tables are locked none can, and
  // nodes may start again.
  const migration = [lockSpace, lockKeys.migration];
  await session.query("select pg_advisory_lock_shared($1, $2)", migration);
  await session.query("begin isolation level repeatable read read only");
  const secretFingerprint = await requireDeployment(session);
  const tables = await listTables(session);
  await session.query(`lock ${tables.map(({ name }) => quote(name)).join(", ")} in access share mode`);
  await session.query("select pg_advisory_unlock_shared($1, $2)", migration);

  const { rows } = await session.query("select now()");
  // Sequences are outside any snapshot, so these are at or past every value in the rows.
  const sequences = await session.query(`
    select sequencename as name, last_value::text as value from pg_sequences
    where schemaname = current_schema() and last_value is not null order by 1`);
  return {
    format,
    release,
    time: rows[0].now.toISOString(),
    migrations: await appliedMigrations(session, tables),
    secretFingerprint,
    tables,
    sequences: sequences.rows,
  };
}

/** The text of a backup, read from the snapshot only as fast as it is taken. */
export async function* dump(session: pg.Client, header: Header): AsyncGenerator<Buffer | string> {
  async function* body(): AsyncGenerator<Buffer | string> {
    yield `${JSON.stringify(header)}\n`;
    for (const table of header.tables) {
      yield* session.query(copyTo(`copy ${copyTarget(table)} to stdout`));
      yield endOfTable;
    }
  }
  const hash = createHash("sha256");
  for await (const part of body()) {
    hash.update(part);
    yield part;
  }
  yield checksumLine(hash.digest("hex"));
}
