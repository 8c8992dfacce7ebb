import type { EntityManager } from "@mikro-orm/postgresql";
import { createBatcher } from "../common/batcher.ts";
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

const readers = new WeakMap<Database, () => Promise<number>>();

/** Nearly every list reads the clock, and a flood of them would time out if each waited for a turn of its own. */
function createReader(database: Database): () => Promise<number> {
  return createBatcher<void, number>(async (callers) => {
    const [[now]] = (await database.hot("clock", "select epoch_ms(ledger_now())")) as [[number]];
    return callers.map(() => now);
  }, Infinity);
}

/** The database's clock itself, for a reply that reads a state off it and has no append to correct it. */
export function readClock(database: Database): Promise<number> {
  const read = readers.get(database) ?? createReader(database);
  readers.set(database, read);
  return read();
}

/** The ledger's time, made later than that of every entry that has committed. */
export async function readTimeAfterHead(em: EntityManager): Promise<number> {
  const sql = "select greatest(epoch_ms(ledger_now()), epoch_ms(time) + 1) now_ms from ledger_head";
  const [row] = await em.execute<[{ now_ms: number }]>(sql);
  return row.now_ms;
}
