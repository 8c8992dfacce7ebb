import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { findProgram } from "../support/needs.ts";
import { judge } from "./checks.ts";
import { startDeployment } from "./deployment.ts";
import { runFailover } from "./failover.ts";
import { runTrial } from "./trial.ts";

function wholeNumber(text) {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

const command = new Command("npm run faults --")
  .description("Runs trials of two nodes under faults, each with a new database and the next seed, until one fails.")
  .option("--seed <n>", "the first trial's seed", wholeNumber, 1)
  .option("--minutes <m>", "begin no trial after this long; 0 runs one", wholeNumber, 10)
  .parse();
if (!findProgram("redis-server")) command.error("redis-server must be on PATH");
const { seed: firstSeed, minutes } = command.opts();

function describeStep({ kind, nodeIndex, ms, lose }) {
  const details = [kind.includes("node") && "ab"[nodeIndex], `${ms} ms`, kind.includes("stall") && lose && "then cut"];
  return `${kind} (${details.filter(Boolean).join(", ")})`;
}

function summaryOf({ answers, changes, streams, faults, failures, entries }) {
  const resumptions = streams.reduce((sum, stream) => sum + stream.resumptions, 0);
  const counts = { faults, answers, changes, "failed calls": failures, entries };
  const parts = Object.entries(counts).map(([name, items]) => `${items.length} ${name}`);
  return `${parts.join(", ")}, ${resumptions} resumptions`;
}

let deployment: Awaited<ReturnType<typeof startDeployment>> | undefined;
async function cleanUp() {
  await deployment?.close();
  rmSync(process.env.TEST_ROOT, { recursive: true, force: true });
}
// PostgreSQL has a process group of its own, so Ctrl-C would leave it running.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => cleanUp().finally(() => process.exit(1)));

async function survivesFailover() {
  const { acknowledged, lost, complaints } = await runFailover(deployment, { people: 200 });
  const summary = `a replica that lacked ${lost} of ${acknowledged} acknowledged revocations was promoted`;
  console.log([`${complaints.length > 0 ? "FAILED" : "OK"}: ${summary}`, ...complaints].join("\n  "));
  return complaints.length === 0;
}

async function passes(seed) {
  process.env.TEST_ROOT = mkdtempSync(join(tmpdir(), "consentd-faults-"));
  try {
    deployment = await startDeployment();
    const onFaults = (steps) => console.log(`  ${steps.map(describeStep).join(" + ")}`);
    const evidence = await runTrial(deployment, { seed, rounds: 3, onFaults });
    const complaints = Object.entries(judge(evidence));
    console.log(`${complaints.length > 0 ? "FAILED" : "OK"}: ${summaryOf(evidence)}`);
    if (complaints.length === 0) return await survivesFailover();
    for (const [check, lines] of complaints) console.log(`Not true: ${check}\n  ${lines.join("\n  ")}`);
    const file = join(mkdtempSync(join(tmpdir(), "consentd-evidence-")), `seed-${seed}.json`);
    writeFileSync(file, JSON.stringify(evidence));
    console.log(`What the clients saw, the ledger and the nodes' logs are in ${file}`);
  } catch (error) {
    console.log("FAILED:", error);
  } finally {
    await cleanUp();
  }
  return false;
}

for (let seed = firstSeed; seed === firstSeed || performance.now() < minutes * 60_000; seed++) {
  console.log(`Seed ${seed}`);
  if (await passes(seed)) continue;
  console.log(`To repeat its faults (a race may need several tries): npm run faults -- --seed ${seed} --minutes 0`);
  process.exit(1);
}
