import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "./log.ts";

export interface Loop {
  /** Resolves once the step under way, if any, has finished. */
  stop(): Promise<void>;
}

/**
 * Runs a background step until stopped, pausing between runs unless the step returns true to say that more work is
 * waiting. A failure is logged once, not on every turn of an outage.
 */
export function startLoop(name: string, pauseMs: number, log: Logger, step: () => Promise<unknown>): Loop {
  const stopping = new AbortController();
  let failing = false;

  async function run(): Promise<void> {
    while (!stopping.signal.aborted) {
      let more = false;
      try {
        more = (await step()) === true;
        if (failing) log.info({ job: name }, "background job recovered");
        failing = false;
      } catch (error) {
        if (!failing) log.error({ job: name, error }, "background job failed, and will be retried");
        failing = true;
      }
      if (!more) await sleep(pauseMs, undefined, { signal: stopping.signal }).catch(() => {});
    }
  }

  const done = run();
  return {
    stop() {
      stopping.abort();
      return done;
    },
  };
}
