import { Migrator } from "@mikro-orm/migrations";
import { MikroORM } from "@mikro-orm/postgresql";
import pg from "pg";
import { SetupError } from "../common/errors.ts";
import { entities } from "./entities/index.ts";
import { lockKeys, lockSpace } from "./locks.ts";
import { migrations } from "./migrations/index.ts";
import { oldestPostgres } from "./oldest-postgres.ts";
import { sessionConfig } from "./session.ts";

function clientFor(url: string): pg.Client {
  try {
    return new pg.Client({ ...sessionConfig(url), connectionTimeoutMillis: 5000 });
  } catch (error) {
    const { code, path } = error as NodeJS.ErrnoException;
    throw new SetupError(`--database-url ${path ? `names ${path}, which cannot be read (${code})` : "is malformed"}`);
  }
}

export async function connect(url: string): Promise<pg.Client> {
  const client = clientFor(url);
  client.on("error", () => {}); // The query in flight reports it.
  try {
    await client.connect();
    // Only PostgreSQL 17 and later know this limit, so it cannot be among the options.
    await client.query("select set_config(name, '0', false) from pg_settings where name = 'transaction_timeout'");
    return client;
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException;
    const verb = error instanceof pg.DatabaseError ? "use" : "reach";
    throw new SetupError(
      `cannot ${verb} the database at ${client.host}:${client.port}: ${message || code}; check --database-url`,
    );
  }
}

export const anotherProgram = "the database holds tables of another program; give consentd a database of its own";

/** Whether these names, from a table called `migrations`, are consentd's. */
export function areOwnMigrations(applied: string[]): boolean {
  return applied.some((name) => name === migrations[0]?.name);
}

export function refuseNewer(what: string, applied: string[]): void {
  const unknown = applied.find((name) => !migrations.some((migration) => migration.name === name));
  if (unknown) throw new SetupError(`${what} is from a newer release (it has migration ${unknown}); upgrade consentd`);
}

/** By SQLSTATE, because the database's own words may quote rows. */
const migrationProblems: Record<string, string> = {
  "42501": "the database user may not create tables; make it the owner of the database",
  "42P07": anotherProgram,
  "42703": anotherProgram,
  "25006": "the database is read-only; point --database-url at the primary",
};

export async function checkServer(client: pg.Client): Promise<void> {
  const { rows } = await client.query(
    "select current_setting('server_version_num')::int / 10000 major, current_setting('server_encoding') encoding",
  );
  const { major, encoding } = rows[0];
  if (major < oldestPostgres)
    throw new SetupError(`the database is PostgreSQL ${major}; use ${oldestPostgres} or later`);
  if (encoding !== "UTF8") throw new SetupError(`the database's encoding is ${encoding}; create it with UTF8`);
}

async function applyPending(url: string, dbName: string | undefined): Promise<void> {
  // An ORM of its own, because a migration may take longer than the serving pool's timeouts allow.
  const orm = new MikroORM({
    entities,
    dbName,
    driverOptions: sessionConfig(url),
    extensions: [Migrator],
    migrations: { migrationsList: migrations, tableName: "migrations", snapshot: false, silent: true },
  });
  try {
    const applied = (await orm.migrator.getExecuted()).map(({ name }) => name);
    if (applied.length > 0 && !areOwnMigrations(applied)) throw new SetupError(anotherProgram);
    refuseNewer("the database", applied);
    await orm.migrator.up();
  } catch (error) {
    const { code } = error as { code?: string };
    if (!code) throw error;
    throw new SetupError(migrationProblems[code] ?? `cannot migrate the database (error ${code}); its log says why`);
  } finally {
    await orm.close();
  }
}

/** Brings the schema up to date, and returns the database's name. Nodes that start together take turns. */
export async function migrate(url: string): Promise<string | undefined> {
  const client = await connect(url);
  try {
    await checkServer(client);
    await client.query("select pg_advisory_lock($1, $2)", [lockSpace, lockKeys.migration]);
    await applyPending(url, client.database);
    return client.database;
  } finally {
    await client.end();
  }
}
