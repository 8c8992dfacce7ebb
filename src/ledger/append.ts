import type { EntityManager } from "@mikro-orm/postgresql";
import type { EntryJson } from "../../gen/consentd/v1/entry_pb.ts";
import { createBatcher } from "../common/batcher.ts";
import { count, observe, type Stats } from "../common/stats.ts";
import { executeBound } from "../store/bulk.ts";
import type { Database } from "../store/database.ts";
import { appendSql, argumentsOf } from "./append-arguments.ts";
import type { Clock } from "./clock.ts";

/** What an entry relied on. The append checks each under the head lock, which is what makes revoked mean revoked. */
export interface Premises {
  catalogVersion?: number;
  tokenId?: string;
  shownTokenId?: string;
  /** The version of the entry's subject. */
  subjectVersion?: number;
  from?: number;
  until?: number;
}

/** An entry before the ledger gives it a position and a time. */
export interface Draft extends Premises {
  columns: Pick<EntryJson, Column> & Required<Pick<EntryJson, "kind">>;
  body: Omit<EntryJson, Column | "position" | "time"> & { call: string };
}

type Column = "kind" | "clientId" | "subjectId" | "consentIds" | "decision" | "eventType";

/** A position, or the premise that no longer held. */
export type Appended = number | (typeof staleness)[number];
const staleness = ["caller", "subject", "time"] as const;

type Reply = [lastPosition: number, timeMs: number, verdicts: string];

function resultsOf([lastPosition, , verdicts]: Reply): Appended[] {
  const results: Appended[] = new Array(verdicts.length);
  let position = lastPosition;
  for (let i = verdicts.length - 1; i >= 0; i--) results[i] = staleness[Number(verdicts[i]) - 1] ?? position--;
  return results;
}

const entriesPerAppend = 2000;

/** For an entry that has been committed. A stale draft is decided again, and counted then. */
export function countDecision(stats: Stats, { columns: { kind, decision } }: Draft): void {
  if (kind === "ENTRY_KIND_DECISION" && decision) count(stats.decisions, decision);
}

/** Appends entries that each stand alone. Concurrent callers share a statement, and so a commit. */
export type Append = (drafts: Draft[]) => Promise<Appended[]>;

export function createAppend(database: Database, clock: Clock, stats: Stats): Append {
  async function appendAll(lists: Draft[][]): Promise<Appended[][]> {
    const drafts = ([] as Draft[]).concat(...lists);
    observe(stats.batchSizes, drafts.length);
    try {
      const [reply] = (await database.hot<Reply>("append", appendSql, argumentsOf(drafts))) as [Reply];
      clock.observe(reply[1]);
      const results = resultsOf(reply);
      for (let i = 0; i < drafts.length; i++) {
        if (typeof results[i] === "number") countDecision(stats, drafts[i] as Draft);
      }
      let next = 0;
      return lists.map((list) => list.map(() => results[next++] as Appended));
    } catch (error) {
      stats.batchFailures++;
      throw error;
    }
  }
  return createBatcher(appendAll, entriesPerAppend, (drafts) => drafts.length);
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
  drafts: Draft[],
  { earliest, latest }: { earliest: number; latest?: number },
): Promise<Appended[]> {
  const values = [...argumentsOf(drafts), earliest, latest ?? null];
  const [row] = await executeBound(em, `select * from ledger_append(${values.map((_, i) => `$${i + 1}`)})`, values);
  return resultsOf(Object.values(row as object) as Reply);
}
