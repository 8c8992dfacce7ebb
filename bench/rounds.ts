import { setTimeout as sleep } from "node:timers/promises";
import type { Channel } from "./channel.ts";
import { type Pace, type Probes, percentile, runLoad } from "./load.ts";
import type { Plan } from "./plan.ts";
import { probesOf, type Subjects, type Workload } from "./probes.ts";
import { count } from "./targets.ts";
import { ownCpuMicros, watchStolenTime } from "./usage.ts";

/** A server under measurement. */
export interface Contender {
  name: string;
  open(path: string): Promise<Channel>;
  /** Microseconds so far. */
  cpu(): Promise<{ server: number; postgres: number }>;
  /** Waits for the work that a load has left behind. Returns the seconds of it that count against the round. */
  catchUp(): Promise<number>;
  /** Is told what it has just answered, and fails if its records disagree. */
  account(calls: number, decisions: number): Promise<void>;
  /** Starts a CPU profile, if one is wanted, and returns what ends it. */
  profile?(name: string): Promise<() => Promise<void>>;
}

export interface Load {
  contender: Contender;
  /** What its lines begin with, if not the contender's name. */
  label?: string;
  path: string;
  probes: Probes;
  decisionsPerCall: number;
  pace: Pace;
}

export interface Round {
  /** Decisions a second. */
  rate: number;
  p50Ms: number;
  p99Ms: number;
}

/** The medians of a load's rounds, and each round's rate. */
export interface Rounds extends Round {
  rates: number[];
}

const quiet = { windowMs: 200, mostMicros: 20_000, patienceMs: 10_000 };
const notableSteal = 0.02;

export function loadOf(contender: Contender, workload: Workload, subjects: Subjects, pace: Pace): Load {
  return {
    contender,
    path: workload.path,
    probes: probesOf(workload, subjects),
    decisionsPerCall: workload.size,
    pace,
  };
}

/** So that a vacuum or a collection of garbage does not run into the next round, which may be another's. */
async function untilQuiet(contender: Contender): Promise<void> {
  const total = async (): Promise<number> => Object.values(await contender.cpu()).reduce((a, b) => a + b);
  for (let waited = 0; waited < quiet.patienceMs; waited += quiet.windowMs) {
    const before = await total();
    await sleep(quiet.windowMs);
    if (!((await total()) - before > quiet.mostMicros)) return;
  }
  console.log(`  ${contender.name} is still busy, which may slow the next round`);
}

/** Runs one load. With a name it is printed and profiled; without, it is a warm-up. */
export async function runRound(load: Load, name?: string): Promise<Round> {
  const { contender, label = contender.name, decisionsPerCall } = load;
  const channel = await contender.open(load.path);
  const endProfile = name ? await contender.profile?.(`${name} ${label}`) : undefined;
  const [before, ownBefore] = [await contender.cpu(), ownCpuMicros()];
  const stolenSince = watchStolenTime();
  const { calls, seconds, p50Ms, p99Ms } = await runLoad(channel, load.probes, load.pace).finally(channel.close);
  const [own, stolen] = [ownCpuMicros() - ownBefore, stolenSince()];
  const lateSeconds = await contender.catchUp();
  const after = await contender.cpu();
  await endProfile?.();
  await contender.account(calls, calls * decisionsPerCall);
  await untilQuiet(contender);

  const rate = (calls * decisionsPerCall) / (seconds + lateSeconds);
  if (name) {
    const used = { server: after.server - before.server, PostgreSQL: after.postgres - before.postgres, generator: own };
    const costs = Object.entries(used).flatMap(([who, micros]) =>
      micros > 0 ? `${who} ${count(micros / calls)}` : [],
    );
    const late = lateSeconds > 0.05 ? `   sealing took ${lateSeconds.toFixed(1)} s more` : "";
    const crowded = stolen >= notableSteal ? `   the host took ${count(stolen * 100)}% of the CPU` : "";
    const [p50, p99] = [p50Ms, p99Ms].map((ms) => ms.toFixed(1).padStart(6));
    console.log(
      `  ${name.padEnd(16)}${label.padEnd(14)}${count(rate).padStart(7)}/s   p50${p50} ms   p99${p99} ms   CPU µs a call: ${costs.join(", ")}${late}${crowded}`,
    );
  }
  return { rate, p50Ms, p99Ms };
}

/** Warms each load up, then gives them rounds in turn, so that a machine's moods fall on all. Returns their medians. */
export async function alternate(name: string, loads: Load[], { rounds, seconds }: Plan): Promise<Rounds[]> {
  for (const load of loads) await runRound({ ...load, pace: { ...load.pace, seconds: Math.min(seconds, 3) } });
  const results = loads.map((): Round[] => []);
  for (let round = 1; round <= rounds; round++) {
    for (const [i, load] of loads.entries()) results[i]?.push(await runRound(load, `${name} ${round}`));
  }
  return results.map((all) => {
    const median = (key: keyof Round): number =>
      percentile(
        all.map((round) => round[key]),
        0.5,
      );
    return { rate: median("rate"), p50Ms: median("p50Ms"), p99Ms: median("p99Ms"), rates: all.map(({ rate }) => rate) };
  });
}

/** Compares round with neighbouring round. Two medians may come from periods when the machine ran at different speeds. */
export function timesAsFast(one: Rounds, other: Rounds): number {
  return percentile(
    one.rates.map((rate, i) => rate / (other.rates[i] ?? NaN)),
    0.5,
  );
}
