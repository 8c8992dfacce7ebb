import { setImmediate } from "node:timers/promises";
import { MikroORM } from "@mikro-orm/postgresql";
import pg from "pg";
import { dropAbandoned } from "../../src/internals/abandoned-connections.ts";
import { isConnectionFailure } from "../../src/internals/pg-errors.ts";
import { connect } from "../support/database.ts";
import { startProxy } from "../support/proxy.ts";
import { failureOf } from "../support/wait.ts";

let proxy: Awaited<ReturnType<typeof startProxy>>;
beforeEach(async () => {
  proxy = await startProxy(process.env.TEST_POSTGRES_URL);
});
afterEach(() => proxy.close());

describe("a connection that breaks in a transaction", () => {
  /** How many connections the ORM's pool still counts after the statement has failed. */
  async function countLeftAfter(statement, prepare) {
    let pool: pg.Pool;
    function onPoolCreated(created) {
      pool = created;
      prepare(pool);
    }
    const orm = new MikroORM({
      dbName: "postgres",
      discovery: { warnWhenNoEntities: false },
      ensureDatabase: false,
      logger: () => {},
      driverOptions: { connectionString: proxy.url, onPoolCreated },
    });
    await orm.em.execute("select 1");
    if (statement === "begin") pool.once("acquire", proxy.cut);
    await failureOf(
      orm.em.fork().transactional(() => {
        proxy.cut();
        throw new Error("roll back");
      }),
    );
    // Closing the ORM would wait for a leaked connection, and the only socket is closed already.
    return pool.totalCount;
  }

  test.each(["begin", "rollback"])("leaves the pool when %s fails", async (statement) => {
    expect(await countLeftAfter(statement, dropAbandoned)).toBe(0);
  });

  // When both of these fail, Kysely has been fixed, and dropAbandoned can go.
  test.each(["begin", "rollback"])("is leaked by the ORM alone when %s fails", async (statement) => {
    expect(await countLeftAfter(statement, () => {})).toBe(1);
  });
});

describe("pg's own errors", () => {
  const expectRecognized = async (call) => {
    const error = await failureOf(call);
    expect([error.message, isConnectionFailure(error)]).toEqual([error.message, true]);
  };

  test("are recognized on a connection that stalls, breaks or is closed", async () => {
    const [broken, closed] = [await connect(proxy.url), await connect(proxy.url)];
    await closed.end();
    await expectRecognized(closed.query("select 1"));
    proxy.stall();
    await expectRecognized(broken.query({ text: "select 1", query_timeout: 1 }));
    const waiting = broken.query("select 1");
    // The proxy must read what was sent. Closing a socket with unread bytes resets it, and that error has a code.
    await setImmediate();
    proxy.cut();
    await expectRecognized(waiting);
    await expectRecognized(broken.query("select 1"));
  });

  test("are recognized when a pool cannot connect, or has no connection to spare", async () => {
    proxy.stall();
    const pool = new pg.Pool({ connectionString: proxy.url, max: 1, connectionTimeoutMillis: 20 });
    await Promise.all([expectRecognized(pool.connect()), expectRecognized(pool.connect())]);
    await pool.end();
  });

  test("do not include a bad statement", async () => {
    const session = await connect(proxy.url);
    expect(isConnectionFailure(await failureOf(session.query("select nothing")))).toBe(false);
    await session.end();
  });
});
