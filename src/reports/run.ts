import { limits } from "../common/limits.ts";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";
import { admitStream } from "../core/open-streams.ts";
import type { Query } from "../store/database.ts";

const progressMs = 500;

// One process for each report, which leaves the other cores to decisions. The planner cannot know how few groups
// there are, nor how small a slice of new entries is, and would sort or cache whole bodies, or read the whole ledger.
const settingsSql = `
  set max_parallel_workers_per_gather = 0; set work_mem = '64MB';
  set enable_sort = off; set enable_memoize = off; set enable_seqscan = off`;

/**
 * Runs a report on a connection of its own. The work yields its messages, and between its statements the share that it
 * has done, which is sent now and then. The caller is checked again before each message.
 */
export async function* runReport<Reply extends object>(
  core: Core,
  call: Call,
  signal: AbortSignal,
  work: (query: Query) => AsyncIterable<Reply | number>,
): AsyncGenerator<Reply | { progress: number }> {
  const leave = admitStream(core, {
    key: "reports",
    limit: limits.reports,
    reason: "OVERLOADED",
    message: `a node makes ${limits.reports} exposure and activity reports at once; try again when one has finished`,
  });
  const connection = core.database.connect();
  try {
    await connection.query(settingsSql);
    let progressDue = performance.now() + progressMs;
    for await (const step of work(connection.query)) {
      if (signal.aborted) return;
      if (typeof step === "number" && performance.now() < progressDue) continue;
      await call.renew();
      yield typeof step === "number" ? { progress: step } : step;
      progressDue = performance.now() + progressMs;
    }
  } finally {
    await connection.close().finally(leave);
  }
}
