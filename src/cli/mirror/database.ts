import pg from "pg";
import { SetupError } from "../../common/errors.ts";
import { sessionConfig } from "../../store/session.ts";

/** A failure of the user's database. Its message never holds the URL. */
export class DatabaseError extends SetupError {
  /** Whether connecting again may help. */
  readonly transient: boolean;

  constructor(error: unknown) {
    const { message, code } = error as NodeJS.ErrnoException;
    super(`--into: ${message || code}`);
    // Lost connections, conflicts, lack of room, shutdowns, and a primary that has become a replica.
    this.transient = !(error instanceof pg.DatabaseError) || /^(08|40|53|57|58|25006)/.test(code ?? "");
  }
}

export type Query = <Row extends pg.QueryResultRow>(sql: string, values?: unknown[]) => Promise<Row[]>;

/** One session. Statements and transactions run one after another, in the order of the calls. */
export interface Database {
  query: Query;
  transaction<T>(work: (query: Query) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}

// If the mirror's machine vanishes, PostgreSQL ends the session within half a minute, which frees its lock.
const keepAliveSql = "set tcp_keepalives_idle = 10; set tcp_keepalives_interval = 5; set tcp_keepalives_count = 3";

async function wrapErrors<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw new DatabaseError(error);
  }
}

export async function connectDatabase(url: string): Promise<Database> {
  const session = await wrapErrors(async () => {
    const client = new pg.Client({
      ...sessionConfig(url),
      application_name: "consentd mirror",
      connectionTimeoutMillis: 10_000,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
    });
    // The next statement reports it.
    client.on("error", () => {});
    await client.connect();
    await client.query(keepAliveSql);
    return client;
  });
  const query: Query = (sql, values) => wrapErrors(async () => (await session.query(sql, values)).rows);

  let last: Promise<unknown> = Promise.resolve();
  function enqueue<T>(work: () => Promise<T>): Promise<T> {
    const result = last.then(work);
    last = result.catch(() => {});
    return result;
  }

  return {
    query: (sql, values) => enqueue(() => query(sql, values)),
    transaction: (work) =>
      enqueue(async () => {
        await query("begin");
        try {
          const result = await work(query);
          await query("commit");
          return result;
        } catch (error) {
          await query("rollback").catch(() => {});
          throw error;
        }
      }),
    close: () => session.end(),
  };
}
