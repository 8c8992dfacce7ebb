import { Migrator } from "@mikro-orm/migrations";
import { MikroORM } from "@mikro-orm/postgresql";
import pg from "pg";
import { SetupError } from "../common/errors.ts";
import { entities } from "./entities/index.ts";
import { lockKeys, lockSpace } from "./locks.ts";
import { migrations } from "./migrations/index.ts";

const oldestPostgres = 15;

async function connect(url: string): Promise<pg.Client> {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 5000 });
  client.on("error", () => {}); // The query in flight reports it.
  try {
    await client.connect();
    return client;
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException;
    throw new SetupError(`cannot reach the database at ${client.host}:${client.port}: ${message || code}`);
  }
}

async function checkServer(client: pg.Client): Promise<void> {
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
  const orm = await MikroORM.init({
    entities,
    dbName,
    driverOptions: { connectionString: url },
    extensions: [Migrator],
    migrations: { migrationsList: migrations, tableName: "migrations", snapshot: false, silent: true },
  });
  try {
    const unknown = (await orm.migrator.getExecuted()).find((done) => !migrations.some((m) => m.name === done.name));
    if (unknown) {
      throw new SetupError(`the database is from a newer release (it has migration ${unknown.name}); upgrade consentd`);
    }
    await orm.migrator.up();
  } catch (error) {
    if ((error as { code?: string }).code !== "42501") throw error;
    throw new SetupError("the database user may not create tables; make it the owner of the database");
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
