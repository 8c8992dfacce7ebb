import { Failure } from "./errors.ts";
import { limits } from "./limits.ts";

interface Waiting<In, Out> {
  input: In;
  size: number;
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
 * `run` returns one output for each input, in order. An input that is a list may count as its `sizeOf` items, and is
 * never split.
 */
export function createBatcher<In, Out>(
  run: (inputs: In[]) => Promise<Out[]>,
  maxBatch: number = limits.batch,
  sizeOf: (input: In) => number = () => 1,
): (input: In) => Promise<Out> {
  const queue: Waiting<In, Out>[] = [];
  let queued = 0;
  let running = false;

  function take(count: number): Waiting<In, Out>[] {
    const taken = queue.splice(0, count);
    for (const { size } of taken) queued -= size;
    return taken;
  }

  function nextBatch(): Waiting<In, Out>[] {
    // Callers who have given up must not delay the rest, nor be recorded long after they were refused.
    const cutoff = performance.now() - limits.recordMs;
    const firstLive = queue.findIndex((waiting) => waiting.since > cutoff);
    const late = take(firstLive < 0 ? queue.length : firstLive);
    const error = late.length > 0 ? new DeadlineError() : undefined;
    for (const waiting of late) waiting.reject(error);
    let room = maxBatch;
    const firstLeft = queue.findIndex(({ size }, i) => {
      room -= size;
      return room < 0 && i > 0;
    });
    return take(firstLeft < 0 ? queue.length : firstLeft);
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
      if (queued >= limits.queue) {
        const limit = String(limits.queue);
        throw new Failure("OVERLOADED", `${limit} items are already waiting for the database; retry later`, { limit });
      }
      const size = sizeOf(input);
      queued += size;
      queue.push({ input, size, since: performance.now(), resolve, reject });
      if (running) return;
      // Calls that arrived in the same turn of the event loop join the first batch.
      if (queue.length === 1) setImmediate(start);
      if (queued >= headStart && queued - size < headStart) queueMicrotask(start);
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
