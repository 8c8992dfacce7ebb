import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { entriesAfter, headOf } from "../guarantees/ledger.ts";
import { runConsentd, scratchDir } from "../support/cli.ts";
import { query } from "../support/database.ts";
import { addPartner } from "../support/fixtures.ts";
import { sleep } from "../support/wait.ts";
import { createHistory, newPerson, runChanger, runChecker, runWatcher } from "./clients.ts";
import { faults, planFaults } from "./faults.ts";
import { createRandom } from "./random.ts";

const [checkers, changers, partnerCount] = [8, 4, 2];

/** How long a wait may go with no progress at all. It only ends a trial that is failing. */
const patienceMs = 30_000;

/** A trial moves on when work has been done, not when time has passed, so a slow machine tests as much as a fast one. */
async function waitFor({ history }, what, missing) {
  for (let least = Infinity, giveUp = 0; ; await sleep(20)) {
    const left = missing();
    if (left === 0) return;
    if (left < least) [least, giveUp] = [left, performance.now() + patienceMs];
    if (performance.now() > giveUp) return void history.hangs.push(`waited in vain for ${what}`);
  }
}

function waitForWork(scene, after, { answers, changes }) {
  const since = performance.now();
  const served = (items, { name }) => items.filter(({ node, begun }) => node === name && begun > since).length;
  const { history } = scene;
  const [firstAnswer, firstChange] = [history.answers.length, history.changes.length];
  return waitFor(scene, `answers and changes from both nodes after ${after}`, () =>
    scene.nodes.reduce(
      (missing, node) =>
        missing +
        Math.max(0, answers - served(history.answers.slice(firstAnswer), node)) +
        Math.max(0, changes - served(history.changes.slice(firstChange), node)),
      0,
    ),
  );
}

export function verify({ nodes, adminCredentials }) {
  const file = join(scratchDir(), "credentials.json");
  writeFileSync(file, JSON.stringify(adminCredentials), { mode: 0o600 });
  return runConsentd(["audit", "verify", "--url", nodes[0].server.httpUrl, "--credentials", file]);
}

/**
 * Runs the clients against a deployment through so many rounds of faults, and returns the evidence for `judge`.
 * The seed fixes the faults and each client's choices, but not how they interleave. With `restMs`, faults still strike
 * at full load, but the clients slow down while one drags on, which leaves the CPU to whatever is restarting.
 */
export async function runTrial(deployment, { seed, rounds, restMs = 0, onFaults = (_steps) => {} }) {
  const { nodes, postgres, adminToken } = deployment;
  const database = { sql: (text, values) => query(postgres.url, text, values) };
  const randomFor = (actor) => createRandom(seed, actor);
  const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

  const first = { ...nodes[0].server, admin: nodes[0].server.as(adminToken) };
  const partners = await Promise.all(times(partnerCount, () => addPartner(first, { callsPerMinute: -1 })));
  const history = createHistory();
  const scene = { nodes, adminToken, partners, people: [], history, phase: "running", restMs: 0 };
  scene.people = await Promise.all(times(changers, (i) => newPerson(scene, randomFor(`person ${i}`))));
  const start = await headOf(database);
  const plan = planFaults(randomFor("faults"), rounds);

  const callers = new Set([
    ...times(checkers, (i) => runChecker(scene, randomFor(`checker ${i}`))),
    ...times(changers, (i) => runChanger(scene, randomFor(`changer ${i}`), i)),
  ]);
  for (const caller of callers) caller.then(() => callers.delete(caller));
  for (const [i, watcher] of [{ token: adminToken }, ...partners].entries()) {
    runWatcher(scene, randomFor(`watcher ${i}`), watcher, start);
  }

  try {
    await waitForWork(scene, "the start", { answers: 250, changes: 20 });
    for (const steps of plan) {
      if (history.hangs.length > 0) break;
      onFaults(steps);
      const inflicting = steps.map(async (step) => {
        const happened = await faults[step.kind].inflict({ ...deployment, ...step, node: nodes[step.nodeIndex] });
        if (happened) history.faults.push(step.kind);
      });
      // A fault that lasts slows the clients down, so that they do not spin on failures.
      const slowing = setTimeout(() => Object.assign(scene, { restMs }), 250);
      // All must be over before any failure is thrown, or one could start a process that nobody stops.
      await Promise.allSettled(inflicting);
      clearTimeout(slowing);
      scene.restMs = 0;
      await Promise.all(inflicting);
      await waitForWork(scene, steps.map(({ kind }) => `"${kind}"`).join(" and "), { answers: 40, changes: 3 });
    }
    scene.phase = "ending";
    await waitFor(scene, "the last calls to end", () => callers.size);
    const [{ last }] = await database.sql("select max(position) as last from ledger where event_type is not null");
    const behind = () => history.streams.filter(({ position }) => position < Number(last)).length;
    const [verification] = await Promise.all([verify(deployment), waitFor(scene, "the streams to catch up", behind)]);

    const head = await headOf(database);
    const consents = await database.sql("select id, status from consents");
    return {
      ...history,
      planned: plan.flat(),
      start,
      head,
      entries: (await entriesAfter(database, start)).filter(({ position }) => Number(position) <= head),
      statuses: Object.fromEntries(consents.map(({ id, status }) => [id, status])),
      log: nodes.flatMap((node) => node.log()),
      verification,
    };
  } finally {
    scene.phase = "over";
    for (const stream of history.streams) stream.close();
  }
}
