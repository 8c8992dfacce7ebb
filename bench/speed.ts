import { benchCachedCheck } from "./cached-check.ts";
import { type Cerbos, cerbosVersion, startCerbos } from "./cerbos.ts";
import { cerbosBatch, cerbosCheck } from "./cerbos-probes.ts";
import type { Pace } from "./load.ts";
import { batchesInFlight, inFlight, type Plan } from "./plan.ts";
import { anyOf, batchCheckAccess, checkAccess, eachOnce, getIndividual, type Workload } from "./probes.ts";
import { openRegistry, type Registry } from "./registry.ts";
import { alternate, type Contender, type Load, loadOf, type Rounds, runRound, timesAsFast } from "./rounds.ts";
import { bounds, count, type Finding, ms, targets } from "./targets.ts";
import { memoryOf } from "./usage.ts";

/** The scenarios that share one warm server. */
export const speedScenarios = ["check", "batch", "latency", "read", "connect", "cached"] as const;

const againstCerbos = ["check", "batch", "latency"];

/** A full garbage collection comes every ten seconds or so at this rate, and a round that has none understates p99. */
const latencyRounds = { timesAsLong: 6, most: 3 };

/** Puts the first so many subjects in the server's cache, as far as it has room. */
export async function warmCache(registry: Registry, subjects: number): Promise<void> {
  await runRound(loadOf(registry, batchCheckAccess, eachOnce(subjects), { inFlight: batchesInFlight, seconds: 600 }));
}

function compared(row: "check" | "batch", [ours, theirs]: Rounds[]): Finding {
  const rate = ours?.rate ?? NaN;
  if (!ours || !theirs) return { ...targets[row], figure: `${count(rate)}; Cerbos was not run` };
  const times = timesAsFast(ours, theirs);
  const figure = `${count(rate)} against ${count(theirs.rate)}: ${times.toFixed(2)} times`;
  return { ...targets[row], figure, met: times >= bounds.timesCerbos };
}

async function* measure(plan: Plan, chosen: string[], registry: Registry, cerbos?: Cerbos): AsyncGenerator<Finding> {
  const { seconds, subjects } = plan;
  const full = { inFlight, seconds };
  const load = (contender: Contender, workload: Workload, pace: Pace = full): Load =>
    loadOf(contender, workload, anyOf(subjects), pace);
  const both = (name: string, ours: Workload, theirs: Workload, pace: Pace, rounds = plan.rounds): Promise<Rounds[]> =>
    alternate(name, [load(registry, ours, pace), ...(cerbos ? [load(cerbos, theirs, pace)] : [])], { ...plan, rounds });

  let top: Rounds[] = [];
  if (chosen.includes("check") || chosen.includes("latency")) {
    top = await both("check", checkAccess, cerbosCheck, full);
    yield compared("check", top);
  }
  if (chosen.includes("batch")) {
    yield compared("batch", await both("batch", batchCheckAccess, cerbosBatch, { inFlight: batchesInFlight, seconds }));
  }
  if (chosen.includes("latency")) {
    const perSecond = (top.at(-1)?.rate ?? NaN) / 2;
    const pace = { perSecond, seconds: seconds * latencyRounds.timesAsLong };
    const rounds = Math.min(plan.rounds, latencyRounds.most);
    const [ours, theirs] = await both("latency", checkAccess, cerbosCheck, pace, rounds);
    const [p99, at] = [ours?.p99Ms ?? NaN, `at ${count(perSecond)} a second`];
    yield theirs
      ? { ...targets.latency, figure: `${ms(p99)} against ${ms(theirs.p99Ms)}, ${at}`, met: p99 <= theirs.p99Ms }
      : { ...targets.latency, figure: `${ms(p99)} ${at}, half of our own; Cerbos was not run` };
  }
  if (chosen.includes("read")) {
    const loads = [
      { ...load(registry, getIndividual), label: "GetIndividual" },
      { ...load(registry, checkAccess), label: "CheckAccess" },
    ];
    const [reads, checks] = (await alternate("read", loads, plan)) as [Rounds, Rounds];
    const share = timesAsFast(reads, checks);
    const figure = `${count(reads.rate)} against ${count(checks.rate)}: ${share.toFixed(2)} times`;
    yield { ...targets.read, figure, met: share >= bounds.readShare };
  }
  if (chosen.includes("connect")) {
    for (const { rate, p99Ms } of await alternate("connect", [load(registry.overConnect, checkAccess)], plan)) {
      yield { measure: "CheckAccess a second, Connect over HTTP/1.1", figure: `${count(rate)}, p99 ${ms(p99Ms)}` };
    }
  }
  if (chosen.includes("cached")) yield await benchCachedCheck(registry, plan);
  const { peakMb } = memoryOf(registry.node.pid);
  yield { measure: `Server memory at ${count(subjects)} subjects`, figure: `${count(peakMb)} MB at most` };
}

export async function* benchSpeed(plan: Plan, chosen: string[]): AsyncGenerator<Finding> {
  const registry = await openRegistry(plan, plan.subjects);
  let cerbos: Cerbos | undefined;
  try {
    if (plan.cerbos && chosen.some((name) => againstCerbos.includes(name))) cerbos = await startCerbos();
    console.log(`Speed at ${count(plan.subjects)} subjects${cerbos ? `, against Cerbos ${cerbosVersion}` : ""}`);
    await warmCache(registry, plan.subjects);
    yield* measure(plan, chosen, registry, cerbos);
  } finally {
    await Promise.all([registry.stop(), cerbos?.stop()]);
  }
}
