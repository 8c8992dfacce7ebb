import { type EntityManager, MikroORM } from "@mikro-orm/postgresql";
import pg from "pg";
import { DeadlineError } from "../common/batcher.ts";
import { limits } from "../common/limits.ts";
import type { Logger } from "../common/log.ts";
import { dropAbandoned } from "./abandoned.ts";
import { entities } from "./entities/index.ts";
import { migrate } from "./migrate.ts";

export interface Database {
  /** A fresh entity manager, for changes and for queries off the decision path. */
  em(): EntityManager;
  /**
   * Runs a prepared statement of the decision path, and returns its rows as arrays. These have a small pool of their
   * own, so that changes waiting on locks cannot starve decisions, nor a flood of decisions a revocation.
   */
  hot<Row extends unknown[]>(name: string, text: string, values?: unknown[]): Promise<Row[]>;
  /** The same database over a few other connections, for calls that end access when all the rest are taken. */
  reserve?: Database;
  close(): Promise<void>;
}

function poolSettings(url: string, timeoutMs: number): pg.PoolConfig {
  return {
    connectionString: url,
    application_name: "consentd",
    // The ledger's checks rely on each statement seeing what was committed before it.
    options: "-c default_transaction_isolation=read\\ committed -c jit=off",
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
  const dbName = await migrate(url);
  const main = await openPools(url, dbName, log, { name: "default", orm: 10, hot: 8 });
  const reserve = await openPools(url, dbName, log, { name: "reserve", orm: 3, hot: 1 });
  return {
    ...main,
    reserve,
    async close() {
      await Promise.all([main.close(), reserve.close()]);
    },
  };
}

async function openPools(
  url: string,
  dbName: string | undefined,
  log: Logger,
  pools: { name: string; orm: number; hot: number },
): Promise<Database> {
  const orm = await MikroORM.init({
    entities,
    dbName,
    contextName: pools.name,
    ensureDatabase: false,
    forceUndefined: true,
    logger: () => {}, // Its lines quote SQL, values included.
    driverOptions: {
      ...poolSettings(url, 30_000),
      max: pools.orm,
      lock_timeout: 5000,
      onPoolCreated: dropAbandoned,
      idle_in_transaction_session_timeout: 10_000,
    },
  });

  const pool = new pg.Pool({ ...poolSettings(url, limits.recordMs), max: pools.hot });
  pool.on("error", (error) => log.warn({ error }, "lost an idle database connection"));

  return {
    em: () => orm.em.fork(),
    async hot<Row extends unknown[]>(name: string, text: string, values: unknown[] = []) {
      return (await pool.query<Row>({ name, text, values, rowMode: "array" })).rows;
    },
    async close() {
      await Promise.all([pool.end(), orm.close()]);
    },
  };
}

/** SQLSTATEs of connection, rollback, resource, shutdown and lock failures, and the socket's own codes. */
const passingCodes = /^(08|40|53|57|58|55P03|25P03|25006|ECONN|EPIPE|ETIMEDOUT|EHOST|ENOTFOUND|EAI_AGAIN)/;
/** The driver's own failures carry no code. */
const passingMessages =
  /^(Connection terminated|Query read timeout|timeout exceeded when|Client (has encountered|was closed))/;

/** Whether an error says that the database was away or busy, so that a retry may work. */
export function isOutage(error: unknown): boolean {
  if (error instanceof DeadlineError) return true;
  if (!(error instanceof Error)) return false;
  return passingCodes.test(String((error as { code?: unknown }).code)) || passingMessages.test(error.message);
}
