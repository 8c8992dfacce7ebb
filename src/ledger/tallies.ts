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

export interface Counts {
  allowCount: bigint;
  minimalCount: bigint;
  denyCount: bigint;
}

/** The decisions of each outcome since the ledger began. */
export interface Tally {
  all: Counts;
  /** Of those, the ones on staff's own access. */
  staff: Counts;
  subjects: Counts;
  complete: boolean;
}

type Prefix = "" | "staff_" | "subject_";
type Row = Record<`${Prefix}${"allowed" | "minimal" | "denied"}`, string> & { complete: boolean };

function toCounts(row: Row, prefix: Prefix): Counts {
  return {
    allowCount: BigInt(row[`${prefix}allowed`]),
    minimalCount: BigInt(row[`${prefix}minimal`]),
    denyCount: BigInt(row[`${prefix}denied`]),
  };
}

/** The totals just before each instant. The instants must not fall. */
export async function talliesAt(em: EntityManager, instants: number[]): Promise<Tally[]> {
  const rows = await em.execute<Row[]>("select * from ledger_tallies_at(?::timestamptz[], ?)", [
    `{${instants.map((ms) => new Date(ms).toISOString()).join()}}`,
    reach,
  ]);
  return rows.map((row) => ({
    all: toCounts(row, ""),
    staff: toCounts(row, "staff_"),
    subjects: toCounts(row, "subject_"),
    complete: row.complete,
  }));
}

/** Keeps running totals, and the list of changes to clients, behind the ledger, off the path of any decision. */
export function startTallier({ database, log }: { database: Database; log: Logger }): Loop {
  return startLoop("tallier", pauseMs, log, async () => {
    const [{ added }] = await database
      .em()
      .execute<[{ added: number }]>("select ledger_add_tallies(?, ?) added", [stride, stridesPerStep]);
    return added === stridesPerStep;
  });
}
