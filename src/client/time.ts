import { Code, ConnectError } from "@connectrpc/connect";

/** Less than this between the two local clocks is rounding. */
const stepMs = 20;

/**
 * A count of milliseconds that never runs slow. The monotonic clock stands still while a machine sleeps and the wall
 * clock can be set back, so this follows the first and adds every forward step of the second.
 */
export function createStopwatch(): () => number {
  let gap = Date.now() - performance.now();
  let slept = 0;
  return () => {
    const monotonic = performance.now();
    const step = Date.now() - monotonic - gap;
    if (Math.abs(step) > stepMs) {
      gap += step;
      slept += Math.max(step, 0);
    }
    return monotonic + slept;
  };
}

/** Ends early, and without an error, when the signal is aborted. */
export function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const timer = setTimeout(wake, ms);
    function wake(): void {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    }
    signal.addEventListener("abort", wake);
  });
}

/** Stops waiting when the signal is aborted. The work goes on, since others may share it. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const cancel = (): void => reject(ConnectError.from(signal.reason, Code.Canceled));
    signal.addEventListener("abort", cancel);
    if (signal.aborted) cancel();
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", cancel));
  });
}

/** From 0.1 s up to 5 s, spread so that the clients of a node that died do not all return at once. */
export function backoffMs(failures: number): number {
  return Math.min(100 * 2 ** failures, 5000) * (0.5 + Math.random() / 2);
}
