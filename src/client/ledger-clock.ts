/** How much faster than the local clock the server's may run. Real clocks stay within a tenth of this. */
const drift = 1.001;

/** The ledger's time, erring late: what has not expired by this clock has not expired. The local date plays no part. */
export interface LedgerClock {
  /** Infinite until the clock is first set. */
  now(): number;
  /** Takes a time that the server read in answer to a request, and the stopwatch's reading from before that was sent. */
  set(time: number, askedAt: number): void;
  /** Takes a time that is known to have passed, in case the server's clock was stepped forward. */
  passed(time: number): void;
  /** How long ago the clock was set. */
  age(): number;
}

export function createLedgerClock(stopwatch: () => number): LedgerClock {
  let base = Infinity;
  let setAt = -Infinity;
  const age = (): number => stopwatch() - setAt;
  const now = (): number => base + age() * drift;
  return {
    now,
    age,
    set(time, askedAt) {
      base = time + 1; // The server rounds down.
      setAt = askedAt;
    },
    passed(time) {
      base += Math.max(0, time - now());
    },
  };
}
