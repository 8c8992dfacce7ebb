import { query } from "../support/database.ts";
import { describeWithRedis } from "../support/redis.ts";
import { checks, judge } from "./checks.ts";
import { startDeployment } from "./deployment.ts";
import { runFailover } from "./failover.ts";
import { faults, planFaults } from "./faults.ts";
import { createRandom } from "./random.ts";
import { runTrial } from "./trial.ts";

const [recorded, survived, ledgerOrder, realTime, streamed, outagesOnly, verifies, recovered, enough] =
  Object.keys(checks);

test("a seed fixes the faults", () => {
  const plan = (seed) => planFaults(createRandom(seed, "faults"), 2);
  expect(plan(1)).toEqual(plan(1));
  expect(plan(1)).not.toEqual(plan(2));
});

describeWithRedis("two nodes under faults", () => {
  let deployment: Awaited<ReturnType<typeof startDeployment>>;
  let evidence: Awaited<ReturnType<typeof runTrial>>;
  beforeAll(async () => {
    deployment = await startDeployment();
    evidence = await runTrial(deployment, { seed: 1, rounds: 1, restMs: 250 });
  }, 300_000);
  afterAll(() => deployment?.close());

  test("lose nothing, and allow nothing that was revoked", () => {
    expect(judge(evidence)).toEqual({});
    expect(evidence.faults.toSorted()).toEqual(Object.keys(faults).sort());
    expect(evidence.failures.length).toBeGreaterThan(0);
  });

  const allowed = ({ answers }) => answers.find(({ access }) => access.decision === "DECISION_ALLOW");
  const entryAt = ({ entries }, { position }) => entries.find((entry) => entry.position === String(position));
  const remove = (items, item) => items.splice(items.indexOf(item), 1);

  test.each([
    ["a lost decision", recorded, (e) => remove(e.entries, entryAt(e, allowed(e).access))],
    ["two answers on one entry", recorded, (e) => e.answers.push(allowed(e))],
    ["an entry with other fields", recorded, (e) => Object.assign(entryAt(e, allowed(e).access), { allowedMask: "" })],
    [
      "a leak",
      recorded,
      (e) =>
        Object.assign(
          e.answers.find(({ name }) => name === null),
          { name: "Ada" },
        ),
    ],
    ["a lost change", survived, (e) => remove(e.entries, entryAt(e, e.changes[0]))],
    ["a lost row", survived, (e) => delete e.statuses[e.changes[0].consentId]],
    ["a change made twice", survived, (e) => e.entries.push({ ...entryAt(e, e.changes[0]), position: e.head + 1 })],
    ["a wrong denial", ledgerOrder, (e) => Object.assign(entryAt(e, allowed(e).access), { decision: "DECISION_DENY" })],
    ["a missed event", streamed, (e) => e.streams[1].events.splice(1, 1)],
    ["a stream cut short", streamed, (e) => e.streams[0].events.pop()],
    ["a repeated event", streamed, (e) => e.streams[0].events.push(e.streams[0].events.at(-1))],
    ["an internal error", outagesOnly, (e) => e.failures.push({ reason: "INTERNAL" })],
    ["a crash", outagesOnly, (e) => e.log.push("TypeError: undefined is not a function")],
    ["a gap", verifies, (e) => e.entries.splice(5, 1)],
    ["a node that never came back", recovered, (e) => e.hangs.push("waited in vain")],
    ["a fault that did not happen", enough, (e) => e.faults.pop()],
    ["idle clients", enough, (e) => e.answers.splice(10)],
  ])("evidence of %s fails its check", (_, check, spoil) => {
    const spoilt = JSON.parse(JSON.stringify(evidence));
    expect([...checks[check](spoilt)]).toEqual([]);
    spoil(spoilt);
    expect([...checks[check](spoilt)]).not.toEqual([]);
  });

  test("lose no acknowledged revocation when a replica that lagged is promoted", async () => {
    const { lost, complaints } = await runFailover(deployment, { people: 40 });
    expect(complaints).toEqual([]);
    expect(lost).toBeGreaterThanOrEqual(20);
  });

  test("faults that are planted in the database are caught", async () => {
    const sql = (text) => query(deployment.postgres.url, text);
    const [{ source }] = await sql("select pg_get_functiondef('ledger_append'::regproc) source");
    // Only allows skip the version check. If denials did too, a node might never learn of a consent to misuse.
    const isAllow = "form_decision[f] = 'DECISION_ALLOW'";
    const blind = source.replace("form_version[f] is not null", `$& and not coalesce(${isAllow}, false)`);
    expect(blind).not.toBe(source);
    await sql(blind);
    await sql(`
      set session_replication_role = replica;
      update ledger set client_id = 'someone-else' where position = ${evidence.start + 1};
      create sequence writes;
      alter table consents add check (1 / (nextval('writes') - 3) is not null) not valid`);

    const complaints = judge(await runTrial(deployment, { seed: 2, rounds: 0 }));
    expect(complaints[ledgerOrder]).toContainEqual(expect.stringContaining("relies on a consent that was not live"));
    expect(complaints[outagesOnly]).toContainEqual(expect.stringContaining("failed with INTERNAL"));
    const caught = Object.keys(complaints);
    expect(caught.filter((check) => check !== enough)).toEqual([ledgerOrder, realTime, outagesOnly, verifies]);
  });
});
