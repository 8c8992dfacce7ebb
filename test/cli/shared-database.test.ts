import { lockKeys, lockSpace } from "../../src/store/locks.ts";
import { migrations } from "../../src/store/migrations/index.ts";
import { connect, createDatabase, dropDatabase, query } from "../support/database.ts";
import { getToken, startServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";
import { launchServe, refusal } from "./helpers.ts";

// The tests follow one database through its life, in order.

let databaseUrl = "";
beforeAll(async () => {
  databaseUrl = await createDatabase();
});
afterAll(() => dropDatabase(databaseUrl));

/** Keeps starting nodes from migrating, so that `release` lets them go at the same moment. */
async function holdMigrations() {
  const session = await connect(databaseUrl);
  await session.query("select pg_advisory_lock($1, $2)", [lockSpace, lockKeys.migration]);
  const waiters = "select 1 from pg_stat_activity where datname = current_database() and wait_event = 'advisory'";
  return {
    waitFor: (count) => eventually(async () => expect(await query(databaseUrl, waiters)).toHaveLength(count), 40_000),
    release: () => session.end(),
  };
}

test("two nodes that start together on an empty database migrate once, and make one admin and one demo", async () => {
  const hold = await holdMigrations();
  const starting = Promise.allSettled([1, 2].map(() => startServer({ databaseUrl, args: ["--demo"] })));
  try {
    await hold.waitFor(2).finally(hold.release);
    const results = await starting;
    expect(results.map(({ reason }) => reason)).toEqual([undefined, undefined]);
    const nodes = results.map(({ value }) => value);

    const applied = await query(databaseUrl, "select name from migrations order by id");
    expect(applied).toEqual(migrations.map(({ name }) => ({ name })));
    expect(await query(databaseUrl, "select 1 from subjects")).toHaveLength(6);
    const admins = nodes.flatMap((node) => node.adminCredentials ?? []);
    expect(admins).toHaveLength(1);
    for (const node of nodes) {
      const { clients } = await node.as(await getToken(node, admins[0])).listClients();
      expect(clients.map(({ id }) => id).filter((id) => !id.startsWith("demo-"))).toEqual(["admin"]);
    }
  } finally {
    await Promise.all((await starting).map(({ value }) => value?.halt()));
  }
});

test("a node with another secret is refused", async () => {
  const secret = "another secret, long enough to be accepted";
  const line = await refusal(["--database-url", databaseUrl], { CONSENTD_SECRET: secret });
  expect(line).toContain("set up under another secret; set CONSENTD_SECRET");
  expect(line).not.toContain(secret);
});

test("a signal ends a start that is stuck", async () => {
  const hold = await holdMigrations();
  const { child, exited } = launchServe(["--database-url", databaseUrl]);
  try {
    await hold.waitFor(1).finally(() => child.kill("SIGTERM"));
    expect(await exited).toEqual({ status: 1, stdout: "", stderr: "consentd: stopped before it was ready\n" });
  } finally {
    await hold.release();
  }
});

test("a database from a newer release is refused", async () => {
  await query(databaseUrl, "insert into migrations (name) values ('999-future')");
  expect(await refusal(["--database-url", databaseUrl])).toMatch(/newer release .*999-future.*upgrade consentd/);
});
