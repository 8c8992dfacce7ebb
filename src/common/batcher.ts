import { Failure } from "./errors.ts";
import { limits } from "./limits.ts";

interface Waiting<In, Out> {
  input: In;
  since: number;
  resolve(output: Out): void;
  reject(error: unknown): void;
}

export class DeadlineError extends Error {}

/**
 * A burst is not kept whole: once this many have gathered they set off, so that the database works on them while
 * the node reads the rest. Otherwise the two would take turns, each idle half the time.
 */
const headStart = 32;

/**
 * Lets concurrent callers share one round trip: while a batch is in flight the next one gathers, with no timer.
 * A batch always starts after its inputs were submitted, so it sees all that was committed before.
 * `run` returns one output for each input, in order.
 */
export function createBatcher<In, Out>(
  run: (inputs: In[]) => Promise<Out[]>,
  maxBatch: number = limits.batch,
): (input: In) => Promise<Out> {
  const queue: Waiting<In, Out>[] = [];
  let running = false;

  function nextBatch(): Waiting<In, Out>[] {
    // Callers who have given up must not delay the rest, nor be recorded long after they were refused.
    const cutoff = performance.now() - limits.recordMs;
    const firstLive = queue.findIndex((waiting) => waiting.since > cutoff);
    const late = queue.splice(0, firstLive < 0 ? queue.length : firstLive);
    const error = late.length > 0 ? new DeadlineError() : undefined;
    for (const waiting of late) waiting.reject(error);
    return queue.splice(0, maxBatch);
  }

  function start(): void {
    if (running) return;
    const batch = nextBatch();
    if (batch.length > 0) void fly(batch);
  }

  async function fly(batch: Waiting<In, Out>[]): Promise<void> {
    running = true;
    let answer: (waiting: Waiting<In, Out>, i: number) => void;
    try {
      const outputs = await run(batch.map((waiting) => waiting.input));
      answer = (waiting, i) => waiting.resolve(outputs[i] as Out);
    } catch (error) {
      answer = (waiting) => waiting.reject(error);
    }
    running = false;
    start();
    // The driver sends on the next tick. Answering after that lets the database work while the replies are made.
    process.nextTick(() => batch.forEach(answer));
  }

  return (input) =>
    new Promise((resolve, reject) => {
      if (queue.length >= limits.queue) {
        const limit = String(limits.queue);
        throw new Failure("OVERLOADED", `${limit} items are already waiting for the database; retry later`, { limit });
      }
      queue.push({ input, since: performance.now(), resolve, reject });
      if (running) return;
      // Calls that arrived in the same turn of the event loop join the first batch.
      if (queue.length === 1) setImmediate(start);
      else if (queue.length === headStart) queueMicrotask(start);
    });
}

/** Rejects with DeadlineError if the work is not done by `deadline`, a reading of `performance.now()`. */
export function byDeadline<T>(work: Promise<T>, deadline: number): Promise<T> {
  return new Promise((resolve, reject) => {
    // Node keeps one list for each duration, so whole milliseconds keep these timers cheap.
    const timer = setTimeout(() => reject(new DeadlineError()), Math.max(1, Math.ceil(deadline - performance.now())));
    work.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}
