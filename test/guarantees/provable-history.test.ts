import { join } from "node:path";
import { serverHistory } from "../../src/cli/audit/history.ts";
import { connectRemote } from "../../src/cli/remote.ts";
import { lockKeys, lockSpace } from "../../src/store/locks.ts";
import { referenceTree } from "../audit/proofs-rfc9162.ts";
import { audit, exportedLeaves, growTo, sealed } from "../audit/proofs-support.ts";
import { useExtraNodes } from "../nodes/extra.ts";
import { scratchDir } from "../support/cli.ts";
import { connect } from "../support/database.ts";
import { addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf, sleep } from "../support/wait.ts";
import { headOf, whenBlocked } from "./ledger.ts";

// Guarantee 5: an auditor holding an old checkpoint detects an edit, a removal or a cut tail.

const server = useServer();
const startNode = useExtraNodes();
const story = {};
const tables = ["ledger", "ledger_nodes", "ledger_checkpoints", "ledger_identity"];

beforeAll(async () => {
  const [partner, person] = [await addPartner(server), await addPerson(server)];
  await giveConsent(server, person, partner);
  await growTo(server, partner, person, 300);
  await sealed(server);
  await growTo(server, partner, person, 599); // The command's token is one more.
  const dir = scratchDir();
  expect(await audit(server, "verify", "--save", dir)).toMatchObject({ status: 0 });
  const kept = ["--keys", join(dir, "keys-600.json"), "--checkpoint", join(dir, "checkpoint-600.jws")];
  Object.assign(story, { partner, person, kept });
});

// A server that a timed-out test left suspended could not be stopped.
afterEach(() => {
  process.kill(server.pid, "SIGCONT");
});

/** One transaction, as the database's owner with the triggers disabled. */
function unguarded(sql) {
  const triggers = (verb) => tables.map((table) => `alter table ${table} ${verb} trigger ledger_append_only;`).join("");
  return server.sql(`${triggers("disable")} ${sql}; ${triggers("enable")}`);
}

/** Runs a test's body on a damaged ledger, then puts the rows back. */
async function damaged(sql, body) {
  await sealed(server);
  await server.sql("create table saved as table ledger; create table saved_nodes as table ledger_nodes");
  await unguarded(sql);
  try {
    await body();
  } finally {
    await unguarded(`
      delete from ledger where position in (select position from saved); insert into ledger table saved;
      delete from ledger_nodes; insert into ledger_nodes table saved_nodes; drop table saved, saved_nodes`);
  }
}

const verdict = async (request = {}) => (await server.admin.verifyLedger(request).toArray()).at(-1);
const refusals = () => server.output.stderr.split("\n").filter((line) => line.includes("refusing to sign"));
const cutTo = (size) => `
  delete from ledger where position > ${size}; update ledger_head set position = ${size};
  delete from ledger_checkpoints where size > ${size}; delete from ledger_nodes where (index + 1) * 2 ^ level > ${size}`;

test.each(tables)("the database refuses to change %s", async (table) => {
  const [{ name }] = await server.sql(
    "select column_name as name from information_schema.columns where table_name = $1 limit 1",
    [table],
  );
  for (const sql of [`update ${table} set ${name} = ${name}`, `delete from ${table}`, `truncate ${table}`]) {
    expect((await failureOf(server.sql(sql))).message).toBe("the ledger is append-only");
  }
});

test.each([
  ["an edited entry", "update ledger set decision = 'DECISION_DENY' where position = 400", "ALTERED", "was altered"],
  ["a removed entry", "delete from ledger where position = 400", "MISSING", "is missing"],
  [
    "an entry hidden from queries by moving its subject into another column",
    `update ledger set client_id = client_id || '","subjectId":"' || subject_id, subject_id = null where position = 400`,
    "ALTERED",
    "was altered",
  ],
])("%s is reported, by position", (_, sql, kind, words) =>
  damaged(sql, async () => {
    expect(await audit(server, "verify")).toMatchObject({
      status: 2,
      stdout: expect.stringContaining(`FAILED: entry 400 ${words}`),
    });
    const fault = { kind: `FAULT_KIND_${kind}`, firstPosition: "400", lastPosition: "400" };
    expect(await verdict()).toMatchObject({ done: true, fault });
    expect(await verdict({ firstPosition: 390, lastPosition: 410 })).toMatchObject({ fault });
  }),
);

test("a wrong stored hash is reported by the server", () =>
  damaged("update ledger_nodes set hash = sha256('x') where level = 8 and index = 1", async () => {
    expect((await verdict()).fault).toMatchObject({ kind: "FAULT_KIND_BAD_TREE", firstPosition: "257" });
  }));

test("a cut tail is reported", () =>
  damaged("delete from ledger where position > 550", async () => {
    const head = await headOf(server);
    expect(await audit(server, "verify")).toMatchObject({
      status: 2,
      stdout: `FAILED: the tail is cut: the ledger ends at 550, but a checkpoint was signed for ${head} entries\n`,
    });
  }));

test("a mangled checkpoint is a fault, and not a check that could not be made", async () => {
  const remote = await connectRemote({ url: server.httpUrl, credentials: join(server.dataDir, "admin.json") });
  const { size, jws } = await sealed(server);
  const store = (text) => unguarded(`update ledger_checkpoints set jws = '${text}' where size = ${size}`);
  await store("mangled");
  try {
    expect(await failureOf(serverHistory(remote))).toMatchObject({ kind: "BAD_CHECKPOINT" });
  } finally {
    await store(jws);
  }
});

test("the sealer refuses to sign over an edit, says so, and goes on once it is undone", async () => {
  const { size } = await sealed(server);
  await unguarded("update ledger set body = body || ' ' where position = 590");
  const { position } = await check(story.partner, story.person);
  await eventually(() => expect(refusals().at(-1)).toContain(`no longer has the root that was signed at ${size}`));
  expect((await server.admin.getCheckpoint({})).checkpoint.size).toBe(size);
  await unguarded("update ledger set body = rtrim(body) where position = 590");
  expect((await sealed(server)).size).toBe(position);
});

/** Waits until sealers have ended so many more rounds. While only checks are made, nothing else sends a COMMIT. */
async function whenRoundsEnded(rounds) {
  const [{ since }] = await server.sql("select now()::text since");
  const commitsSql = `select pid || ' ' || query_start id from pg_stat_activity
    where datname = current_database() and state = 'idle' and query ilike 'commit%' and query_start > $1`;
  const commits = new Set();
  await eventually(async () => {
    for (const { id } of await server.sql(commitsSql, [since])) commits.add(id);
    expect(commits.size).toBeGreaterThanOrEqual(rounds);
  });
}

test("a node leaves the round to one that has the lock, and takes over when that one dies", async () => {
  const { size } = await sealed(server);
  const holder = await connect(server.databaseUrl);
  try {
    await holder.query("select pg_advisory_lock($1, $2)", [lockSpace, lockKeys.sealer]);
    await check(story.partner, story.person);
    await whenRoundsEnded(3);
    expect((await server.admin.getCheckpoint({})).checkpoint.size).toBe(size);
  } finally {
    await holder.end();
  }
  expect(Number((await sealed(server)).size)).toBe(Number(size) + 1);
});

test("two nodes seal one history, and either goes on alone", async () => {
  const second = await startNode({ beside: server });
  const partners = [story.partner, second.as(story.partner.token)];
  const count = async () => (await server.sql("select from ledger_checkpoints")).length;
  try {
    // While one node's round is kept from storing its checkpoint, the other must not begin one.
    await sealed(server);
    const holder = await connect(server.databaseUrl);
    try {
      await holder.query("begin; lock table ledger_checkpoints in exclusive mode");
      await check(partners[0], story.person);
      await whenBlocked(server);
      await whenRoundsEnded(2);
      const waitingSql = "select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
      expect(await server.sql(waitingSql)).toHaveLength(1);
    } finally {
      await holder.end();
    }
    // The pause paces the load, which goes on until two more checkpoints are signed.
    for (const enough = (await count()) + 2; (await count()) < enough; await sleep(150)) {
      await Promise.all(partners.map((partner) => check(partner, story.person)));
    }
    await sealed(server);
    process.kill(server.pid, "SIGSTOP");
    await check(partners[1], story.person);
    await eventually(() => sealed(second));
  } finally {
    process.kill(server.pid, "SIGCONT");
    await second.halt("SIGKILL");
  }
  await check(story.partner, story.person);
  await sealed(server);

  const tree = referenceTree(await exportedLeaves(server.admin));
  for (const { size, jws } of await server.sql("select size::int, jws from ledger_checkpoints")) {
    expect(JSON.parse(Buffer.from(jws.split(".")[1], "base64url")).root).toBe(tree.root(size).toString("hex"));
  }
  expect(second.output.stderr).not.toMatch(/refusing to sign|"job":"sealer"/);
  expect(server.output.stderr).not.toContain('"job":"sealer"');
  expect(await audit(server, "verify", ...story.kept)).toMatchObject({ status: 0 });
  expect(await verdict()).toMatchObject({ done: true, checkpoint: { size: String(await headOf(server)) } });
});

// Last, since this history is not put back.
test("a tail cut with its head and checkpoints is reported to whoever kept a checkpoint, even once it has regrown", async () => {
  const { size } = await sealed(server);
  await unguarded(`select pg_advisory_xact_lock(${lockSpace}, ${lockKeys.sealer}); ${cutTo(300)}`);
  // To a node this is a failover, so it marks the break and signs again. That explains the cut, and does not hide it.
  await eventually(() => check(story.partner, story.person));
  await sealed(server);
  const cut = await audit(server, "verify", ...story.kept);
  expect(cut.status).toBe(2);
  expect(cut.stdout).toMatch(/^FAILED: the tail is cut: the ledger ends at 30\d, but a checkpoint was signed for 600 /);
  expect(cut.stdout).toMatch(new RegExp(`Break +entry 301, .*entries up to ${size} or beyond were lost`));

  await growTo(server, story.partner, story.person, 700);
  await sealed(server);
  const [alone, withKept] = await Promise.all([audit(server, "verify"), audit(server, "verify", ...story.kept)]);
  expect(alone).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/without --checkpoint.*\n +Break +entry 301/),
  });
  expect(withKept).toMatchObject({ status: 2, stdout: expect.stringContaining("the kept checkpoint at 600") });
});
