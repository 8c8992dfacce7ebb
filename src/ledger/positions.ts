import type { EntityManager } from "@mikro-orm/postgresql";
import { Failure, invalid } from "../common/errors.ts";

/** A position or size in a request, where 0 means that it was left unset. */
export function parsePosition(value: bigint, field: string, least: 0 | 1 = 0): number {
  if (value < least) throw invalid(field, least ? "must be 1 or more" : "must not be negative");
  return Math.min(Number(value), Number.MAX_SAFE_INTEGER);
}

export function beyondLedger(field: string, end: number): Failure {
  return new Failure("POSITION_UNKNOWN", `${field}: the ledger ends at ${end}`, { field });
}

/** The position of the last entry before an instant, or 0. */
export async function findPositionBefore(em: EntityManager, time: Date): Promise<number> {
  const [row] = await em.execute<[{ position: number }]>("select (ledger_position_at(?) - 1)::float8 as position", [
    time,
  ]);
  return row.position;
}
