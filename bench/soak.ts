import { percentile } from "./load.ts";
import { batchesInFlight, inFlight, type Plan } from "./plan.ts";
import { anyOf, batchCheckAccess, checkAccess, getIndividual } from "./probes.ts";
import { openRegistry } from "./registry.ts";
import { loadOf, runRound } from "./rounds.ts";
import { warmCache } from "./speed.ts";
import { bounds, count, type Finding, targets } from "./targets.ts";
import { memoryOf } from "./usage.ts";

const turns = [
  { label: "CheckAccess", workload: checkAccess, inFlight },
  { label: "GetIndividual", workload: getIndividual, inFlight },
  { label: "batches", workload: batchCheckAccess, inFlight: batchesInFlight },
];
/** Each third of the soak has the same turns, so their memory can be compared. */
const thirds = 3;
const longestTurnSeconds = 25;
const flatGrowth = 0.05;

/** Full load on the large registry. Memory is flat if the last third's median is within 5% of the middle third's. */
export async function* benchSoak(plan: Plan): AsyncGenerator<Finding> {
  const registry = await openRegistry(plan, plan.largeSubjects);
  const { subjects, node } = registry;
  const cycles = Math.ceil(plan.soakSeconds / (thirds * turns.length * longestTurnSeconds));
  const seconds = plan.soakSeconds / (thirds * turns.length * cycles);
  let samples: number[] = [];
  const sampler = setInterval(() => samples.push(memoryOf(node.pid).nowMb), 500);
  try {
    console.log(`Soak: ${count(plan.soakSeconds)} s at ${count(subjects)} subjects`);
    await warmCache(registry, subjects);
    const medians: number[] = [];
    for (let third = 0; third < thirds; third++) {
      samples = [];
      for (let cycle = 1; cycle <= cycles; cycle++) {
        for (const { label, workload, inFlight } of turns) {
          const load = loadOf(registry, workload, anyOf(subjects), { inFlight, seconds });
          await runRound({ ...load, label }, `soak ${third * cycles + cycle}`);
        }
        console.log(`  server memory ${count(memoryOf(node.pid).nowMb)} MB`);
      }
      medians.push(percentile(samples, 0.5));
    }
    const [, middle = NaN, last = NaN] = medians;
    const isFlat = last <= middle * (1 + flatGrowth);
    const { peakMb } = memoryOf(node.pid);
    yield {
      measure: `Server memory over ${count(plan.soakSeconds)} s at ${count(subjects)}`,
      figure: `${count(peakMb)} MB at most; by thirds ${medians.map(count).join(", ")}: ${isFlat ? "flat" : "growing"}`,
      target: targets.soak.target,
      met: isFlat && peakMb < bounds.memoryMb,
    };
  } finally {
    clearInterval(sampler);
    await registry.stop();
  }
}
