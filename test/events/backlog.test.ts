import { createLogger } from "../../src/common/log.ts";
import { appendSql, encodeArguments } from "../../src/ledger/append-arguments.ts";
import { startTail } from "../../src/ledger/tail.ts";
import { openDatabase } from "../../src/store/database.ts";
import { appendEvents } from "../guarantees/streams.ts";
import { createDatabase, dropDatabase, query } from "../support/database.ts";

// These follow the ledger in this process, with no server, so that its statements can be counted.

const log = createLogger("silent");
const range = (from, through) => Array.from({ length: through - from + 1 }, (_, i) => from + i);
const ledger = { sql: (text, values = []) => query(url, text, values) };
const stored = 2200;
let url: string;
let database: Awaited<ReturnType<typeof openDatabase>>;

beforeAll(async () => {
  url = await createDatabase();
  database = await openDatabase(url, log);
  await appendEvents(ledger, stored);
});
afterAll(async () => {
  await database?.close();
  await dropDatabase(url);
});

/** A tail that starts at the head and does not poll, and the names of the statements that it runs from then on. */
async function startCountedTail(backlog = database.backlog) {
  const ran = { hot: [], backlog: [] };
  const counted = (pool, run) => (name, text, values) => {
    ran[pool].push(name);
    return run(name, text, values);
  };
  const tail = await startTail(
    { hot: counted("hot", database.hot), backlog: counted("backlog", backlog) },
    log,
    () => {},
  );
  await tail.stop();
  ran.hot.length = 0;
  return { tail, ran };
}

/** The positions of the events that a reader gets, until it is given none. */
async function readOn(tail, from) {
  const positions = [];
  for (let { position } = await tail.findCursor(from); ; ) {
    const { events, through } = await tail.after(position);
    if (events.length === 0) return positions;
    positions.push(...events.map(({ cursor }) => cursor.position));
    position = through.position;
  }
}

test("readers that are behind share their reads, wherever each starts, and none is on the decisions' pool", async () => {
  const { tail, ran } = await startCountedTail();
  const starts = range(0, 199).map((i) => stored - 1 - 11 * i);
  const heard = await Promise.all(starts.map((start) => readOn(tail, start)));
  expect(heard.map(String)).toEqual(starts.map((start) => String(range(start + 1, stored))));
  expect(ran).toEqual({ hot: [], backlog: ["cursors", ...Array(5).fill("event page")] });
});

test("there is one read at a time, its failure is shared, and the next reader tries again", async () => {
  const outage = Promise.withResolvers();
  let run = () => outage.promise;
  const { tail, ran } = await startCountedTail((...statement) => run(...statement));
  const reads = Promise.allSettled([0, 600, 1200, 1800].map(tail.after));
  outage.reject(new Error("away"));
  expect((await reads).map(({ reason }) => reason?.message)).toEqual(Array(4).fill("away"));
  expect(ran.backlog).toEqual(["event page"]);
  run = database.backlog;
  expect(await readOn(tail, 1800)).toEqual(range(1801, stored));
});

test("other work runs between readers that have much to pass on", async () => {
  const { tail } = await startCountedTail();
  await tail.after(0);
  const order = [];
  async function passOn() {
    await tail.after(0);
    order.push("reader");
    setImmediate(() => order.push("other"));
    // Longer than readers may keep the thread.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
  }
  await Promise.all([passOn(), passOn(), passOn()]);
  expect(order).toEqual(["reader", "other", "reader", "other", "reader"]);
});

test("a reader goes on past a kept event page that ends in entries which are no events", async () => {
  const entry = { columns: { kind: "ENTRY_KIND_CHANGE" }, body: { call: "CreateIndividual" } };
  await ledger.sql(appendSql, encodeArguments([entry, entry]));
  const { tail } = await startCountedTail();
  expect(await readOn(tail, stored)).toEqual([]);
  await appendEvents(ledger, 1);
  await tail.catchUp();
  expect(await readOn(tail, stored)).toEqual([stored + 3]);
});

test("what was kept of one ledger is not served from another", async () => {
  const { tail } = await startCountedTail();
  const firstPin = async () => (await tail.after(0)).events[0].cursor.pin;
  const before = await firstPin();
  await ledger.sql(`
    alter table ledger disable trigger ledger_append_only;
    update ledger set time = time + interval '1 ms';
    alter table ledger enable trigger ledger_append_only`);
  await tail.catchUp();
  expect(await firstPin()).not.toBe(before);
});

test("events that were lost before the tail reached them are not served in place of their successors", async () => {
  const { tail } = await startCountedTail();
  const { position } = await tail.catchUp();
  await appendEvents(ledger, 2, { call: "Lost" });
  await tail.after(position - 1);
  // As a failover does, to a replica that has all that the tail has read.
  await ledger.sql(`
    alter table ledger disable trigger ledger_append_only;
    delete from ledger where position > ${position};
    alter table ledger enable trigger ledger_append_only;
    update ledger_head set position = ${position}`);
  await appendEvents(ledger, 2, { call: "Later" });
  await tail.catchUp();
  const first = await tail.after(position - 1);
  const second = await tail.after(first.through.position);
  const calls = [...first.events, ...second.events].map(({ entry }) => entry.call);
  expect(calls).toEqual(["RevokeConsent", "Later", "Later"]);
});
