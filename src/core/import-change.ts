import type { ImportOutcome } from "../../gen/consentd/v1/import_pb.ts";
import { Failure } from "../common/errors.ts";
import { type Imported, type RowResult, toRowResult } from "../common/import-rows.ts";
import { preferIndexes } from "../store/bulk.ts";
import { StaleReadError } from "../subjects/bulk-store.ts";
import type { Call } from "./call.ts";
import { type Change, runChange } from "./change.ts";
import type { Core } from "./core.ts";

/** Each attempt that is lost means that another change has committed some of the same people. */
const mostAttempts = 20;

/** Runs one batch of an import as one change, and again if what it read was stale. */
export async function runImport(
  core: Core,
  call: Call,
  work: (change: Change) => Promise<(ImportOutcome | RowResult | Failure)[]>,
): Promise<Imported> {
  for (let attempt = 0; attempt < mostAttempts; attempt++) {
    try {
      const { result: outcomes, position } = await runChange(core, call, {}, async (change) => {
        await preferIndexes(change.em);
        return work(change);
      });
      return { results: outcomes.map(toRowResult), position: BigInt(position) };
    } catch (error) {
      if (!(error instanceof StaleReadError)) throw error;
    }
  }
  throw new Failure("DATABASE_UNAVAILABLE", "other changes to the same people kept overtaking this batch; retry it");
}
