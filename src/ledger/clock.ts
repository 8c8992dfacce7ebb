import type { Database } from "../store/database.ts";

/**
 * An estimate of the database's clock, which is the authority. It only has to be close: the append hands back any
 * decision that the true time would have changed.
 */
export interface Clock {
  now(): number;
  observe(databaseMs: number): void;
}

export function createClock(): Clock {
  let offset = Date.now() - performance.now();
  return {
    now: () => Math.floor(performance.now() + offset),
    observe(databaseMs) {
      offset = databaseMs - performance.now();
    },
  };
}

/** The database's clock itself, for a reply that reads a state off it and has no append to correct it. */
export async function readClock(database: Database): Promise<number> {
  const [[now]] = (await database.hot("clock", "select epoch_ms(ledger_now())")) as [[number]];
  return now;
}
