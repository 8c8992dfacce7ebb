// Loaded into a server by `--profile`, so that a profile holds one measured round and nothing else.
import { writeFileSync } from "node:fs";
import type { Profiler } from "node:inspector";
import { Session } from "node:inspector/promises";

/** Starts a profile, or ends it and writes `path.cpuprofile` and `path.txt`. */
export type ProfilerOrder = "start" | { path: string };

const listed = 60;

/** The functions with the most time of their own. */
function summaryOf({ nodes, samples = [] }: Profiler.Profile): string {
  const hits = new Map<string, number>();
  for (const { callFrame, hitCount = 0 } of nodes) {
    const place = callFrame.url && `${callFrame.url.split("/").slice(-3).join("/")}:${callFrame.lineNumber + 1}`;
    const name = `${callFrame.functionName || "(anonymous)"}  ${place}`;
    hits.set(name, (hits.get(name) ?? 0) + hitCount);
  }
  const busiest = [...hits].sort((a, b) => b[1] - a[1]).slice(0, listed);
  return busiest
    .map(([name, count]) => `${((100 * count) / samples.length).toFixed(1).padStart(5)}%  ${name}\n`)
    .join("");
}

const session = new Session();
session.connect();

process.on("message", async (order: ProfilerOrder) => {
  if (order === "start") {
    await session.post("Profiler.enable");
    await session.post("Profiler.start");
  } else {
    const { profile } = await session.post("Profiler.stop");
    writeFileSync(`${order.path}.cpuprofile`, JSON.stringify(profile));
    writeFileSync(`${order.path}.txt`, summaryOf(profile));
  }
  process.send?.("done");
});
