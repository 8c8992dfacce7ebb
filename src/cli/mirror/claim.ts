import pg from "pg";
import { SetupError } from "../../common/errors.ts";
import { printNote } from "../operator/output.ts";
import type { Database } from "./database.ts";
import { schemaVersion, toCreateSql } from "./schema.ts";
import type { Source } from "./source.ts";

type Identity = Pick<Source, "clientId" | "purpose">;

/** Whether the schema holds a mirror. Throws if that is not the one that is wanted. */
async function checkExisting({ query }: Database, name: string, wanted: Identity): Promise<boolean> {
  const tables = await query("select from pg_tables where schemaname = $1 and tablename = 'mirror_state'", [name]);
  if (tables.length === 0) return false;
  const [state] = await query(`select * from ${pg.escapeIdentifier(name)}.mirror_state`);
  if (state?.version !== schemaVersion) {
    throw new SetupError(`the schema ${name} holds a mirror that this release cannot keep; give another --schema`);
  }
  if (state.client_id === wanted.clientId && state.purpose === wanted.purpose) return true;
  throw new SetupError(
    `the schema ${name} mirrors ${state.client_id} for ${state.purpose}, not ${wanted.clientId} for ${wanted.purpose}; give another --schema`,
  );
}

/**
 * Makes this session the only writer of a schema, and creates the mirror there if there is none. Every write uses the
 * session that holds the lock, so a mirror that has lost the lock cannot write.
 */
export async function claimSchema(database: Database, name: string, wanted: Identity): Promise<void> {
  // Before the lock too, so that a mistake does not wait.
  await checkExisting(database, name, wanted);
  const key = "hashtextextended('consentd mirror ' || $1, 0)";
  const [lock] = await database.query(`select pg_try_advisory_lock(${key}) taken`, [name]);
  if (!lock?.taken) {
    printNote(`Another mirror is keeping ${name}. This one will take over when that one stops.`);
    await database.query(`select pg_advisory_lock(${key})`, [name]);
  }
  if (await checkExisting(database, name, wanted)) return;

  const schema = pg.escapeIdentifier(name);
  await database.transaction(async (query) => {
    // "If not exists" would need the right to create schemas even so.
    const found = await query("select from pg_namespace where nspname = $1", [name]);
    if (found.length === 0) await query(`create schema ${schema}`);
    await query(toCreateSql(schema));
    await query(`insert into ${schema}.mirror_state (version, client_id, purpose) values ($1, $2, $3)`, [
      schemaVersion,
      wanted.clientId,
      wanted.purpose,
    ]);
  });
}
