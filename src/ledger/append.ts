import type { EntityManager } from "@mikro-orm/postgresql";
import { createBatcher } from "../common/batcher.ts";
import { count, observe, type Stats } from "../common/stats.ts";
import { executeBound } from "../store/bulk.ts";
import type { Database } from "../store/database.ts";
import { appendSql, encodeArguments } from "./append-arguments.ts";
import type { Clock } from "./clock.ts";
import type { PendingEntry } from "./pending-entry.ts";

/** A position, or the precondition that no longer held. */
export type AppendResult = number | (typeof staleness)[number];
const staleness = ["caller", "subject", "time"] as const;

type Reply = [lastPosition: number, timeMs: number, verdicts: string];

function parseResults([lastPosition, , verdicts]: Reply): AppendResult[] {
  const results: AppendResult[] = new Array(verdicts.length);
  let position = lastPosition;
  for (let i = verdicts.length - 1; i >= 0; i--) results[i] = staleness[Number(verdicts[i]) - 1] ?? position--;
  return results;
}

const entriesPerAppend = 2000;

/** For an entry that has been committed. A stale one is decided again, and counted then. */
export function countDecision(stats: Stats, { columns: { kind, decision } }: PendingEntry): void {
  if (kind === "ENTRY_KIND_DECISION" && decision) count(stats.decisions, decision);
}

/** Appends entries that each stand alone. Concurrent callers share a statement, and so a commit. */
export type Append = (entries: PendingEntry[]) => Promise<AppendResult[]>;

export function createAppend(database: Database, clock: Clock, stats: Stats): Append {
  async function appendAll(lists: PendingEntry[][]): Promise<AppendResult[][]> {
    const entries = ([] as PendingEntry[]).concat(...lists);
    observe(stats.batchSizes, entries.length);
    try {
      const [reply] = (await database.hot<Reply>("append", appendSql, encodeArguments(entries))) as [Reply];
      clock.observe(reply[1]);
      const results = parseResults(reply);
      for (let i = 0; i < entries.length; i++) {
        if (typeof results[i] === "number") countDecision(stats, entries[i] as PendingEntry);
      }
      let next = 0;
      return lists.map((list) => list.map(() => results[next++] as AppendResult));
    } catch (error) {
      stats.batchFailures++;
      throw error;
    }
  }
  return createBatcher(appendAll, entriesPerAppend, (entries) => entries.length);
}

/** Appends the entry of an extract's page, if none of the subjects in it has changed. */
export async function appendPage(
  database: Database,
  entry: PendingEntry,
  subjects: { id: string; version: number }[],
): Promise<AppendResult> {
  const lists = [subjects.map(({ id }) => id), subjects.map(({ version }) => version)];
  const values = [...lists.map((list) => `{${list}}`), ...encodeArguments([entry])];
  const sql = `select * from ledger_append_page(${values.map((_, i) => `$${i + 1}`)})`;
  const [reply] = (await database.bulk<Reply>("append page", sql, values)) as [Reply];
  return parseResults(reply)[0] as AppendResult;
}

/** Takes the head lock ahead of a change's append, and returns the ledger's time. Every decision waits from here on. */
export async function lockHead(em: EntityManager): Promise<number> {
  // What follows must find its rows by index, whatever the planner believes of the tables' sizes.
  const sql = "select set_config('enable_seqscan', 'off', true), ledger_lock_head() time_ms";
  const [row] = await em.execute<[{ time_ms: number }]>(sql);
  return row.time_ms;
}

/**
 * Appends a change's entries in its own transaction. This takes the head lock, so it must come last. Their time is
 * the clock's, within the bounds given; only a change that already holds the head can keep to a `latest`.
 */
export async function appendInTransaction(
  em: EntityManager,
  entries: PendingEntry[],
  { earliest, latest }: { earliest: number; latest?: number },
): Promise<AppendResult[]> {
  const values = [...encodeArguments(entries), earliest, latest ?? null];
  const [row] = await executeBound(em, `select * from ledger_append(${values.map((_, i) => `$${i + 1}`)})`, values);
  return parseResults(Object.values(row as object) as Reply);
}
