import { type EntityManager, MikroORM } from "@mikro-orm/postgresql";
import pg from "pg";
import { DeadlineError } from "../common/batcher.ts";
import type { Keys } from "../common/keys.ts";
import { limits } from "../common/limits.ts";
import type { Logger } from "../common/log.ts";
import { dropAbandoned } from "../internals/abandoned-connections.ts";
import { isConnectionFailure } from "../internals/pg-errors.ts";
import { defineEntityManager } from "./encryption/entity-manager.ts";
import { entities } from "./entities/index.ts";
import { migrate } from "./migrate.ts";
import { sessionConfig } from "./session.ts";

/** Runs a prepared statement, and returns its rows as arrays. */
export type Prepared = <Row extends unknown[]>(name: string, text: string, values?: unknown[]) => Promise<Row[]>;

export type Query = <Row extends object>(text: string, values?: unknown[]) => Promise<Row[]>;

export interface Database {
  /** A fresh entity manager, for changes and for queries off the decision path. */
  em(): EntityManager;
  /**
   * For statements that calls share, or a job runs, one at a time. These have a small pool of their own, so that
   * changes waiting on locks cannot starve decisions, nor a flood of decisions a revocation.
   */
  hot: Prepared;
  /** For statements that each call runs for itself, any number at once. In `hot` they would hold up the append. */
  unbatched: Prepared;
  /** For streams and webhooks that are behind. One connection, so that any number of them take none from calls. */
  backlog: Prepared;
  /** For extracts. One connection, so that they take turns, and at most one waits for the ledger's head. */
  bulk: Prepared;
  /** A connection outside the pools, for long work with settings and temporary tables of its own. Close it afterwards. */
  connect(): { query: Query; close(): Promise<void> };
  /** Gives the entity managers the keys for encrypted columns. These are in the database, so they come after it is opened. */
  useKeys(keys: Keys): void;
  /** The same database over a few other connections, for calls that end access when all the rest are taken. */
  priority?: Database;
  /** Likewise for the sealer, which must keep up whatever callers do. */
  sealing?: Database;
  close(): Promise<void>;
}

function poolSettings(url: string, timeoutMs: number): pg.PoolConfig {
  return {
    ...sessionConfig(url),
    application_name: "consentd",
    keepAlive: true,
    idleTimeoutMillis: 60_000,
    connectionTimeoutMillis: Math.min(timeoutMs, 5000),
    statement_timeout: timeoutMs,
    // The server's own timeout cannot be heard over a stalled connection.
    query_timeout: timeoutMs + 500,
  };
}

/** Migrates the database and opens it. */
export async function openDatabase(url: string, log: Logger): Promise<Database> {
  return openMigrated(url, await migrate(url), log);
}

/** For a caller that has migrated the database itself, and still holds the lock that keeps nodes waiting. */
export async function openMigrated(url: string, dbName: string | undefined, log: Logger): Promise<Database> {
  // With one each for `backlog` and `bulk`, that is up to 31 connections, and one for each report. The priority
  // pools also serve signing out, and one token request at a time for each client.
  const main = await openPools(url, dbName, log, { name: "default", orm: 10, hot: 8, unbatched: 4 });
  const priority = await openPools(url, dbName, log, { name: "priority", orm: 3, hot: 1, unbatched: 1 });
  const sealing = await openPools(url, dbName, log, { name: "sealing", orm: 1, hot: 1, unbatched: 1 });
  return {
    ...main,
    priority,
    sealing,
    useKeys(keys) {
      for (const pools of [main, priority, sealing]) pools.useKeys(keys);
    },
    async close() {
      await Promise.all([main.close(), priority.close(), sealing.close()]);
    },
  };
}

async function openPools(
  url: string,
  dbName: string | undefined,
  log: Logger,
  pools: { name: string; orm: number; hot: number; unbatched: number },
): Promise<Database> {
  let keys: Keys | undefined;
  // Not `MikroORM.init`, which searches the disk for extensions that this needs none of.
  const orm = new MikroORM({
    entities,
    dbName,
    contextName: pools.name,
    entityManager: defineEntityManager(() => {
      if (!keys) throw new Error("the database was opened without its keys");
      return keys;
    }),
    ensureDatabase: false,
    forceUndefined: true,
    // Changes write with statements, which would leave a cached entity stale.
    disableIdentityMap: true,
    logger: () => {}, // Its lines quote SQL, values included.
    driverOptions: {
      ...poolSettings(url, 30_000),
      max: pools.orm,
      lock_timeout: 5000,
      onPoolCreated: dropAbandoned,
      idle_in_transaction_session_timeout: 10_000,
    },
  });

  function openPool(max: number): pg.Pool {
    const pool = new pg.Pool({ ...poolSettings(url, limits.recordMs), max });
    return pool.on("error", (error) => {
      // `end` does not wait for the sockets, so stopping the embedded database may still cut them.
      if (!pool.ending) log.warn({ error }, "lost an idle database connection");
    });
  }
  const [hot, unbatched, backlog, bulk] = [openPool(pools.hot), openPool(pools.unbatched), openPool(1), openPool(1)];

  return {
    em: () => orm.em.fork(),
    useKeys(given) {
      keys = given;
    },
    hot: preparedOn(hot),
    unbatched: preparedOn(unbatched),
    backlog: preparedOn(backlog),
    bulk: preparedOn(bulk),
    connect() {
      const client = new pg.Client(poolSettings(url, 30_000));
      // A lost connection fails the next statement.
      const connected = client.on("error", () => {}).connect();
      return {
        query: (text, values) => connected.then(() => client.query(text, values)).then(({ rows }) => rows),
        close: () => client.end(),
      };
    },
    async close() {
      await Promise.all([hot.end(), unbatched.end(), backlog.end(), bulk.end(), orm.close()]);
    },
  };
}

function preparedOn(pool: pg.Pool): Prepared {
  return async <Row extends unknown[]>(name: string, text: string, values: unknown[] = []) =>
    (await pool.query<Row>({ name, text, values, rowMode: "array" })).rows;
}

/** SQLSTATEs of connection, rollback, resource, shutdown and lock failures, and the socket's own codes. */
const passingCodes = /^(08|40|53|57|58|55P03|25P03|25006|ECONN|EPIPE|ETIMEDOUT|EHOST|ENOTFOUND|EAI_AGAIN)/;

/** Whether an error says that the database was away or busy, so that a retry may work. */
export function isOutage(error: unknown): boolean {
  if (error instanceof DeadlineError) return true;
  if (!(error instanceof Error)) return false;
  return passingCodes.test(String((error as { code?: unknown }).code)) || isConnectionFailure(error);
}
