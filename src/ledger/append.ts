import type { EntityManager } from "@mikro-orm/postgresql";
import type { EntryJson } from "../../gen/consentd/v1/entry_pb.ts";
import { createBatcher } from "../common/batcher.ts";
import { count, observe, type Stats } from "../common/stats.ts";
import type { Database } from "../store/database.ts";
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

const finite = (ms: number | undefined): number | undefined => (Number.isFinite(ms) ? ms : undefined);

/** The arguments of `ledger_append`, in order. None can hold a line break: they are ids, codes and JSON. */
const columns: ((draft: Draft) => unknown)[] = [
  (draft) => draft.catalogVersion,
  (draft) => draft.tokenId,
  (draft) => draft.shownTokenId,
  (draft) => draft.subjectVersion,
  (draft) => finite(draft.from),
  (draft) => finite(draft.until),
  (draft) => draft.columns.subjectId,
  (draft) => draft.columns.consentIds?.join(","),
  (draft) => draft.columns.kind,
  (draft) => draft.columns.clientId,
  (draft) => draft.columns.decision,
  (draft) => draft.columns.eventType,
  (draft) => JSON.stringify(draft.body),
];

function argumentsOf(drafts: Draft[]): string[] {
  return columns.map((column) => drafts.map(column).join("\n"));
}

function resultsOf([lastPosition, , verdicts]: Reply): Appended[] {
  const results: Appended[] = new Array(verdicts.length);
  let position = lastPosition;
  for (let i = verdicts.length - 1; i >= 0; i--) results[i] = staleness[Number(verdicts[i]) - 1] ?? position--;
  return results;
}

const sharedSql = `select * from ledger_append(${columns.map((_, i) => `$${i + 1}`)})`;
const transactionSql = `select * from ledger_append(${columns.map(() => "?")})`;

/** For an entry that has been committed. A stale draft is decided again, and counted then. */
export function countDecision(stats: Stats, { columns: { kind, decision } }: Draft): void {
  if (kind === "ENTRY_KIND_DECISION" && decision) count(stats.decisions, decision);
}

/** Appends an entry that stands alone. Concurrent ones share a statement, and so a commit. */
export type Append = (draft: Draft) => Promise<Appended>;

export function createAppend(database: Database, clock: Clock, stats: Stats): Append {
  return createBatcher(async (drafts: Draft[]) => {
    observe(stats.batchSizes, drafts.length);
    try {
      const [reply] = (await database.hot<Reply>("append", sharedSql, argumentsOf(drafts))) as [Reply];
      clock.observe(reply[1]);
      const results = resultsOf(reply);
      for (let i = 0; i < drafts.length; i++) {
        if (typeof results[i] === "number") countDecision(stats, drafts[i] as Draft);
      }
      return results;
    } catch (error) {
      stats.batchFailures++;
      throw error;
    }
  }, 2000);
}

/** Appends a change's entries in its own transaction. This takes the head lock, so it must come last. */
export async function appendInTransaction(em: EntityManager, drafts: Draft[]): Promise<Appended[]> {
  const [row] = await em.execute(transactionSql, argumentsOf(drafts));
  return resultsOf(Object.values(row as object) as Reply);
}
