import type { EntityManager } from "@mikro-orm/postgresql";
import { byDeadline } from "../common/batcher.ts";
import { limits } from "../common/limits.ts";

/** An entry that a node has seen. No other history has its salt at its position. */
export interface Mark {
  position: number;
  salt: string | null;
}

/** Every history holds this one. */
export const origin: Mark = { position: 0, salt: null };

/** A node's memory of the ledger, as the code that appends and answers sees it. */
export interface Journal {
  /** The newest entry that the node has seen. A ledger without it has gone back in time, and must not be answered from. */
  mark(): Mark;
  /**
   * Writes the ledger's noes to disk, up to its head. If the ledger has gone back, it first makes the lost ones again.
   * The result says what became of `through`, an entry that the caller saw.
   */
  catchUp(through?: Mark): Promise<"written" | "unwritten" | "lost">;
  /** Rises each time that the node has recovered from a ledger that went back. */
  generation(): number;
}

/** The ledger did not hold the node's mark, so nothing was appended. */
export class RewoundError extends Error {}

/** A condition on a mark's position and salt, which are the parameter of this number and the next. */
export function holdsSql(parameter: number): string {
  return `ledger_holds($${parameter}, $${parameter + 1})`;
}

/** A long recovery refuses calls, and does not keep them waiting. */
export async function awaitRecovery(journal: Journal): Promise<void> {
  await byDeadline(journal.catchUp(), performance.now() + limits.recordMs);
}

/** Runs a query that has `holdsSql` as its only condition, and again after a recovery if that left it no rows. */
export async function queryIfHeld<Row>(
  journal: Journal,
  query: (mark: [position: number, salt: string | null]) => Promise<Row[]>,
): Promise<Row[]> {
  for (;;) {
    const { position, salt } = journal.mark();
    const rows = await query([position, salt]);
    if (rows.length > 0) return rows;
    await awaitRecovery(journal);
  }
}

export async function readHeadMark(em: EntityManager): Promise<Mark> {
  const [mark] = await em.execute<[Mark]>(
    "select position::float8, (select salt from ledger e where e.position = head.position) salt from ledger_head head",
  );
  return mark;
}
