import { LRUCache } from "lru-cache";
import { Failure } from "../common/errors.ts";

/** What all nodes together have counted under a key, and how long its minute has left to run. */
export interface Total {
  count: number;
  leftMs: number;
}

/** Counts what happens in a minute, from the first time that it does. Reading and adding never leave the process. */
export interface Counters {
  /** 0 while the count is under the limit, and then the time until its minute ends. */
  waitMs(key: string, limit: number): number;
  add(key: string, amount: number): void;
  /** Hands on what was added since the last time, and learns the totals. What cannot be handed on stays this node's. */
  share(addUp: (key: string, amount: number) => Promise<Total | undefined>): Promise<void>;
}

interface Counter {
  count: number;
  unshared: number;
  end: number;
}

export const minuteMs = 60_000;
const mostKeys = 50_000;
const mostUnshared = 2000;
/** A shared minute begins when its first count is handed on, a little after this node's did. */
const lagMs = 1000;

export function rateLimited(problem: string, limit: number, waitMs: number): Failure {
  const seconds = String(Math.ceil(waitMs / 1000));
  return new Failure("RATE_LIMITED", `${problem}; retry in ${seconds} s`, {
    limit: String(limit),
    retry_after_seconds: seconds,
  });
}

export function createCounters(now: () => number = () => performance.now()): Counters {
  const counters = new LRUCache<string, Counter>({ max: mostKeys });
  let unshared = new Map<string, Counter>();

  return {
    waitMs(key, limit) {
      const counter = counters.get(key);
      return counter && counter.count >= limit ? Math.max(0, counter.end - now()) : 0;
    },
    add(key, amount) {
      let counter = counters.get(key);
      if (!counter || counter.end <= now()) {
        counter = { count: 0, unshared: 0, end: now() + minuteMs };
        counters.set(key, counter);
      }
      counter.count += amount;
      counter.unshared += amount;
      if (unshared.size < mostUnshared) unshared.set(key, counter);
    },
    async share(addUp) {
      const due = [...unshared].filter(([, counter]) => counter.end > now());
      unshared = new Map();
      await Promise.all(
        due.map(async ([key, counter]) => {
          const amount = counter.unshared;
          counter.unshared = 0;
          const total = await addUp(key, amount);
          if (!total) return;
          // A store that was emptied neither lowers the count nor lengthens the minute.
          counter.count = Math.max(counter.count, total.count + counter.unshared);
          const end = now() + total.leftMs;
          if (end < counter.end + lagMs) counter.end = end;
        }),
      );
    },
  };
}
