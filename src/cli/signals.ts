import { setTimeout as sleep } from "node:timers/promises";
import { SetupError } from "../common/errors.ts";

const startGraceMs = 5000;

/**
 * Resolves with the first signal to stop. One key press can arrive twice, from the terminal and from npm, so further
 * signals do not cut the stop short.
 */
export function whenToldToStop(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => resolve(signal));
    // The launcher cannot pass on a `kill -9`, but its channel closes.
    process.on("disconnect", () => resolve("disconnect"));
    if (process.connected === false) resolve("disconnect");
  });
}

/** A start that is under way may finish, and then stops in order. One that is stuck must not outlast the signal. */
export function unlessAbandoned<T>(starting: Promise<T>, signalled: Promise<string>): Promise<T> {
  async function abandon(): Promise<never> {
    await signalled;
    await sleep(startGraceMs);
    throw new SetupError("stopped before it was ready");
  }
  return Promise.race([starting, abandon()]);
}
