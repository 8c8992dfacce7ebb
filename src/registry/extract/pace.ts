import { setTimeout as sleep } from "node:timers/promises";

/** An extract alone keeps the thread about half busy, since it waits for the database. */
const busyShare = 0.8;
/** Of the time that a page took. Without a rest, checks at full load fall to 40% of their rate. */
const restShare = 0.35;
const longestRestMs = 100;

/** Starts to time a page. Await the function returned when it is done: it rests if other calls want the thread. */
export function startPage(): () => Promise<void> {
  const before = performance.eventLoopUtilization();
  return async () => {
    const { active, idle, utilization } = performance.eventLoopUtilization(before);
    if (utilization > busyShare) await sleep(Math.min((active + idle) * restShare, longestRestMs));
  };
}
