import { setImmediate } from "node:timers/promises";

/** How long the waiters may keep the thread before the node looks at its sockets again. */
const sliceMs = 2;

/**
 * Spreads bulk work over the event loop, so that calls are answered in between. Await the function returned before
 * each piece of work; waiters go on one by one, in the order that they came.
 */
export function createTurns(): () => Promise<void> {
  const waiting: (() => void)[] = [];
  let running = false;

  async function run(): Promise<void> {
    running = true;
    while (waiting.length > 0) {
      await setImmediate();
      for (const end = performance.now() + sliceMs; waiting.length > 0 && performance.now() < end; ) {
        waiting.shift()?.();
        // A tick comes after every promise that is ready, so by then the waiter has done its piece.
        await new Promise((resolve) => process.nextTick(resolve));
      }
    }
    running = false;
  }

  return () =>
    new Promise((resolve) => {
      waiting.push(resolve);
      if (!running) void run();
    });
}
