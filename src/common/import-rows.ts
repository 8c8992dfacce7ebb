import { setImmediate } from "node:timers/promises";
import type { ItemError } from "../../gen/consentd/v1/errors_pb.ts";
import { ImportOutcome } from "../../gen/consentd/v1/import_pb.ts";
import { Failure, toItemError } from "./errors.ts";

export interface RowResult {
  outcome: ImportOutcome;
  error?: ItemError;
  restrictionIds?: string[];
  stoppedConsentIds?: string[];
  remainingConsentIds?: string[];
}

export interface Imported {
  results: RowResult[];
  position: bigint;
}

const sliceMs = 5;

/** Maps in order, and pauses often: decisions share this thread, and so may a change that holds the ledger's head. */
export async function mapInSlices<Item, Result>(
  items: readonly Item[],
  step: (item: Item) => Result | Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  let pauseAt = performance.now() + sliceMs;
  for (const item of items) {
    results.push(await step(item));
    if (performance.now() < pauseAt) continue;
    await setImmediate();
    pauseAt = performance.now() + sliceMs;
  }
  return results;
}

/** Takes each row one step further. One that fails becomes its failure, and takes no later step. */
export function stepRows<Row, Next>(
  rows: readonly (Row | Failure)[],
  step: (row: Row) => Next | Promise<Next>,
): Promise<(Next | Failure)[]> {
  return mapInSlices(rows, async (row) => {
    try {
      return row instanceof Failure ? row : await step(row);
    } catch (error) {
      if (error instanceof Failure) return error;
      throw error;
    }
  });
}

export function soundRows<Row>(rows: readonly (Row | Failure)[]): Row[] {
  return rows.filter((row): row is Row => !(row instanceof Failure));
}

export function toRowResult(row: ImportOutcome | RowResult | Failure): RowResult {
  if (typeof row === "number") return { outcome: row };
  return row instanceof Failure ? { outcome: ImportOutcome.FAILED, error: toItemError(row) } : row;
}
