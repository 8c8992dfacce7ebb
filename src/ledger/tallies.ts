import type { EntityManager } from "@mikro-orm/postgresql";
import type { Logger } from "../common/log.ts";
import { type Loop, startLoop } from "../common/loop.ts";
import type { Database } from "../store/database.ts";

/** Entries between two stored totals, and so the most that a count reads for one instant. */
const stride = 1024;
const stridesPerStep = 256;
/** How many entries a count reads beyond the stored totals, before it calls itself incomplete. */
const reach = 200_000;
const pauseMs = 2000;

/** The decisions of each outcome since the ledger began. */
export interface Tally {
  allowed: bigint;
  minimal: bigint;
  denied: bigint;
  complete: boolean;
}

/** The totals just before each instant. The instants must not fall. */
export async function talliesAt(em: EntityManager, instants: number[]): Promise<Tally[]> {
  const rows = await em.execute<{ allowed: string; minimal: string; denied: string; complete: boolean }[]>(
    "select * from ledger_tallies_at(?::timestamptz[], ?)",
    [`{${instants.map((ms) => new Date(ms).toISOString()).join()}}`, reach],
  );
  return rows.map(({ allowed, minimal, denied, complete }) => ({
    allowed: BigInt(allowed),
    minimal: BigInt(minimal),
    denied: BigInt(denied),
    complete,
  }));
}

/** Keeps running totals behind the ledger, off the path of any decision. */
export function startTallier({ database, log }: { database: Database; log: Logger }): Loop {
  return startLoop("tallier", pauseMs, log, async () => {
    const [{ added }] = await database
      .em()
      .execute<[{ added: number }]>("select ledger_add_tallies(?, ?) added", [stride, stridesPerStep]);
    return added === stridesPerStep;
  });
}
