import type { Core } from "../core/core.ts";
import { readExtent } from "../ledger/checkpoint-store.ts";
import { findPositionBefore } from "../ledger/positions.ts";
import { type EntryFilter, queryLeaves, type Range } from "../ledger/query.ts";

/** No index finds the entries in which a controller asked for others, so one page reads at most this many. */
export const entriesPerPage = 500_000;

/** As `queryLeaves`, within a bounded stretch of the ledger. `stoppedAt` is where it ended, if more is left to read. */
export async function scanLeaves(
  core: Core,
  filter: EntryFilter,
  range: Range,
): Promise<{ found: Awaited<ReturnType<typeof queryLeaves>>; stoppedAt?: number }> {
  const em = core.database.em();
  const before = filter.start === undefined ? 0 : await findPositionBefore(em, new Date(filter.start));
  const last =
    filter.end === undefined ? (await readExtent(em)).head : await findPositionBefore(em, new Date(filter.end));
  const { oldestFirst } = range;
  const after = range.after ?? (oldestFirst ? before : last + 1);
  const through = after + (oldestFirst ? entriesPerPage : -entriesPerPage);
  const found = await queryLeaves(em, filter, { ...range, after, through });
  return { found, stoppedAt: (oldestFirst ? through < last : through > before + 1) ? through : undefined };
}
