import type { EntityManager } from "@mikro-orm/postgresql";
import { createBatcher } from "../common/batcher.ts";
import { count, observe, type Stats } from "../common/stats.ts";
import { executeBound } from "../store/bulk.ts";
import type { Database } from "../store/database.ts";
import { encodeArguments } from "./append-arguments.ts";
import type { Clock } from "./clock.ts";
import { holdsSql, type Journal, type Mark, RewoundError } from "./marks.ts";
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

/** A call of an append function, which is not made, and gives no row, unless the ledger holds the mark. */
function toStatement(name: string, values: unknown[], mark: Mark): [sql: string, values: unknown[]] {
  const call = `${name}(${values.map((_, i) => `$${i + 1}`)})`;
  return [`select * from ${call} where ${holdsSql(values.length + 1)}`, [...values, mark.position, mark.salt]];
}

/**
 * Appends entries that each stand alone. Concurrent callers share a statement, and so a commit. `generation` is the
 * journal's, from before anything was read for them: another history reuses the versions that they name.
 */
export type Append = (entries: PendingEntry[], generation: number) => Promise<AppendResult[]>;

interface Submitted {
  entries: PendingEntry[];
  generation: number;
}

export function createAppend(database: Database, clock: Clock, stats: Stats, journal: Journal): Append {
  async function send(entries: PendingEntry[]): Promise<AppendResult[]> {
    observe(stats.batchSizes, entries.length);
    const statement = toStatement("ledger_append", encodeArguments(entries), journal.mark());
    const [reply] = await database.hot<Reply>("append", ...statement).catch((error) => {
      stats.batchFailures++;
      throw error;
    });
    if (!reply) {
      await journal.catchUp();
      return entries.map(() => "caller");
    }
    clock.observe(reply[1]);
    const results = parseResults(reply);
    for (let i = 0; i < entries.length; i++) {
      if (typeof results[i] === "number") countDecision(stats, entries[i] as PendingEntry);
    }
    return results;
  }

  async function appendAll(lists: Submitted[]): Promise<AppendResult[][]> {
    const current = journal.generation();
    const entries: PendingEntry[] = [];
    for (const list of lists) if (list.generation === current) entries.push(...list.entries);
    const results = entries.length > 0 ? await send(entries) : [];
    let next = 0;
    return lists.map(({ entries, generation }) =>
      entries.map(() => (generation === current ? (results[next++] as AppendResult) : "caller")),
    );
  }

  const submit = createBatcher(appendAll, entriesPerAppend, ({ entries }) => entries.length);
  return (entries, generation) => submit({ entries, generation });
}

/** Appends the entry of an extract's page, if none of the subjects in it has changed. */
export async function appendPage(
  { database, journal }: { database: Database; journal: Journal },
  entry: PendingEntry,
  subjects: { id: string; version: number }[],
  mark: Mark,
): Promise<AppendResult> {
  const lists = [subjects.map(({ id }) => id), subjects.map(({ version }) => version)];
  const values = [...lists.map((list) => `{${list}}`), ...encodeArguments([entry])];
  const [reply] = await database.bulk<Reply>("append page", ...toStatement("ledger_append_page", values, mark));
  if (reply) return parseResults(reply)[0] as AppendResult;
  await journal.catchUp();
  return "caller";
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
  mark: Mark,
  { earliest, latest }: { earliest: number; latest?: number },
): Promise<AppendResult[]> {
  const values = [...encodeArguments(entries), earliest, latest ?? null];
  const [row] = await executeBound(em, ...toStatement("ledger_append", values, mark));
  if (!row) throw new RewoundError();
  return parseResults(Object.values(row) as Reply);
}
