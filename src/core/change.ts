import { randomUUID } from "node:crypto";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { EntryJson } from "../../gen/consentd/v1/entry_pb.ts";
import { Failure, notRecorded } from "../common/errors.ts";
import { type AppendResult, appendInTransaction, countDecision, lockHead } from "../ledger/append.ts";
import { readTimeAfterHead } from "../ledger/clock.ts";
import { awaitRecovery, type Mark, RewoundError, readHeadMark } from "../ledger/marks.ts";
import { findNoKind } from "../ledger/noes.ts";
import type { PendingEntry } from "../ledger/pending-entry.ts";
import type { Majority } from "../subjects/majority.ts";
import { holdDelegation } from "./acting-for.ts";
import { type Call, StaleCallError } from "./call.ts";
import { isClient, toActor } from "./caller.ts";
import type { Core } from "./core.ts";
import { type Stamps, stamp } from "./entry-time.ts";
import { claimRequestId, type Retry } from "./request-ids.ts";
import type { ResultKind, StoredResults } from "./stored-results.ts";

// A change to the catalogue takes an exclusive advisory lock. Other changes share that lock only from just before their
// append, so a long change cannot delay disabling a client. If the catalogue has changed meanwhile, the change is
// rolled back and retried. The fourth attempt holds the lock from the start.

/**
 * A call inside its transaction. Use this `caller` and `catalog`: they hold until the commit.
 *
 * A change writes with `em.insert`, `em.nativeUpdate` and `em.nativeDelete`. These run at once, so it reads its own
 * writes, takes its locks in the order of its code, and has written everything before it locks the ledger's head.
 * A row that was read is a copy: assigning to it stores nothing, and lint refuses the ORM's unit of work.
 * SQL writes only a whole set of rows in one statement, with a comment that says why.
 */
export interface Change extends Call {
  em: EntityManager;
  /** The database's clock when the change began, or at `advanceNow`. An ending takes `entryTime` instead. */
  now: number;
  /** Appended together, just before the commit. */
  entries: PendingEntry[];
  stamps: Stamps;
  majority: Majority;
}

export interface Changed<Result> {
  /** What the work returned, in the attempt that committed. */
  result: Result;
  /** The position of its last entry; 0 if it changed nothing. */
  position: number;
}

export interface ChangeOptions {
  /** Set when the work changes the catalogue, or must run alone as that does: no other change overlaps it. */
  catalog?: boolean;
}

type AnyOptions = ChangeOptions & (Retry<ResultKind> | { request?: never });

type Work<Result> = (change: Change) => Promise<Result>;

/** What a retry gives too, and the rest of the work's result, which only the first request gets. */
export type RetryResult<Kind extends ResultKind, Result> = StoredResults[Kind] & Partial<Result>;

/** Ends a change with nothing written but the entry of the decision that refused it. */
export class RecordedRefusal extends Error {
  readonly entry: PendingEntry;
  readonly failureAt: (position: number) => Failure;

  constructor(entry: PendingEntry, failureAt: (position: number) => Failure) {
    super();
    this.entry = entry;
    this.failureAt = failureAt;
  }
}

/** A change to the catalogue came between a change's start and its commit. */
class CatalogChanged extends Error {}

/** After so many attempts, a change keeps the catalogue still from its start, so that it is not run again for ever. */
const attemptsWithoutLock = 3;

type Described = Pick<
  EntryJson,
  | "survivorId"
  | "duplicateId"
  | "subjectId"
  | "consentIds"
  | "eventType"
  | "audience"
  | "resourceType"
  | "requestedMask"
  | "restriction"
  | "deletion"
  | "rightsRequest"
  | "consentTerms"
  | "clientChange"
  | "lostChange"
  | "rewind"
>;

/** Adds the ledger entry for something that a change did. It takes ids, codes and field names, never values. */
export function addEntry(change: Change, entry: Described & Required<Pick<EntryJson, "target">>): void {
  const { subjectId, consentIds, eventType, ...body } = entry;
  const { caller } = change;
  const tokenId = caller.credential?.id;
  const isPlain = caller.kind !== "subject" && caller.credential?.staffId === undefined;
  change.entries.push({
    tokenId,
    columns: {
      kind: "ENTRY_KIND_CHANGE",
      clientId: isClient(caller) ? caller.client.id : undefined,
      subjectId,
      consentIds,
      eventType,
    },
    body: { call: change.name, actor: isPlain ? undefined : toActor(caller), tokenId, ...body },
  });
}

/**
 * Moves `now` past every change that has committed. Call it once the subject is locked, before `now` dates what they
 * decided: the change that held the lock before may be a withdrawal, and this one comes after it.
 */
export async function advanceNow(change: Change): Promise<void> {
  change.now = await readTimeAfterHead(change.em);
}

/**
 * Runs work and appends its entries in one transaction. The work locks its own rows; the ledger's head comes last.
 * A change to the catalogue, which may be ending a client's access, does not wait for work that is under way. That
 * work is rolled back and run again, so it returns its result, and leaves nothing behind outside its transaction.
 */
export function runChange<Kind extends ResultKind, Result extends StoredResults[Kind]>(
  core: Core,
  call: Call,
  options: ChangeOptions & Retry<Kind>,
  work: Work<Result>,
): Promise<Changed<RetryResult<Kind, Result>>>;
export function runChange<Result>(
  core: Core,
  call: Call,
  options: ChangeOptions & { request?: never },
  work: Work<Result>,
): Promise<Changed<Result>>;
export async function runChange(
  core: Core,
  call: Call,
  options: AnyOptions,
  work: Work<unknown>,
): Promise<Changed<unknown>> {
  for (let attempt = 0, current = call; ; attempt++) {
    try {
      return await attemptChange(core, current, options, work, attempt >= attemptsWithoutLock);
    } catch (error) {
      if (error instanceof RewoundError) {
        await awaitRecovery(core.journal);
        current = await call.renew();
      } else if (!(error instanceof CatalogChanged)) throw error;
    }
  }
}

async function attemptChange(
  core: Core,
  call: Call,
  options: AnyOptions,
  work: Work<unknown>,
  holdsLock: boolean,
): Promise<Changed<unknown>> {
  const alone = options.catalog ?? false;
  const entries: PendingEntry[] = [];
  const seen = core.journal.mark();
  /** The entry through which the journal must be written before the change is acknowledged. */
  let through: Mark | undefined;
  const changed = await core.database.em().transactional(async (em) => {
    type Row = { now_ms: number; catalog_version: number; catalog_changes: number };
    const [begun] = await em.execute<[Row]>("select * from begin_change(?, ?)", [alone, holdsLock]);
    const current = begun.catalog_version === call.catalog.version ? call : await call.renew();
    const change: Change = {
      ...current,
      now: begun.now_ms,
      em,
      entries,
      stamps: { rows: [], revisions: [] },
      majority: core,
    };
    const claim = options.request && (await claimRequestId(core.keys, change, options));
    if (claim?.earlier) {
      through = await findJournalMark(change, 0);
      return claim.earlier;
    }

    const outcome = await work(change).catch((error) => keepOnlyRefusal(change, error));
    await holdDelegation(core, em, change.caller);
    if (!alone && !holdsLock) await holdCatalog(em, begun.catalog_changes);
    const position = await appendAll(change, seen);
    if (outcome instanceof RecordedRefusal) return outcome.failureAt(position);
    through = await findJournalMark(change, position);
    await claim?.remember(outcome as StoredResults[ResultKind], position);
    return { result: outcome, position };
  });

  for (const entry of entries) countDecision(core.stats, entry);
  if (changed instanceof Error) throw changed;
  if (entries.some((entry) => entry.columns.eventType)) core.announce();
  if (through) await awaitJournal(core, through);
  return changed;
}

/** A call that changes nothing may be repeating a no which was never acknowledged, and so may be in no journal yet. */
async function findJournalMark({ em, entries, caller }: Change, position: number): Promise<Mark | undefined> {
  if (entries.length === 0) return caller.kind === "system" ? undefined : readHeadMark(em);
  const saysNo = entries.some(({ columns, body }) => findNoKind({ ...columns, ...body }));
  return saysNo ? { position, salt: entries.at(-1)?.salt as string } : undefined;
}

/** After the commit, so that no fault of this node's disk keeps a no from taking effect. */
async function awaitJournal({ journal }: Core, mark: Mark): Promise<void> {
  const outcome = await journal.catchUp(mark);
  if (outcome === "lost") {
    throw new Failure("DATABASE_UNAVAILABLE", "the database went back in time, and may have lost the change; retry");
  }
  if (outcome === "unwritten") {
    const message =
      "the change was made and is in force, but this node cannot write its journal, so a restore or a failover could undo it; retry with the same request_id, and tell the operator";
    throw new Failure("NOT_JOURNALED", message);
  }
}

async function holdCatalog(em: EntityManager, changesAtStart: number): Promise<void> {
  const [{ held }] = await em.execute<[{ held: boolean }]>("select hold_catalog(?) held", [changesAtStart]);
  if (!held) throw new CatalogChanged();
}

/** The gate refuses before the work has written anything, so there is nothing to roll back. */
function keepOnlyRefusal(change: Change, error: unknown): RecordedRefusal {
  if (!(error instanceof RecordedRefusal)) throw error;
  change.entries.splice(0, Infinity, error.entry);
  return error;
}

/** Nothing is appended between the reading of the time and these entries, so no earlier entry is later than a stamp. */
async function stampAndAppend(
  { em, now, stamps }: Change,
  entries: PendingEntry[],
  seen: Mark,
): Promise<AppendResult[]> {
  if (stamps.rows.length === 0) return appendInTransaction(em, entries, seen, { earliest: now });
  const time = Math.max(now, await lockHead(em));
  await stamp(em, stamps, entries, time);
  return appendInTransaction(em, entries, seen, { earliest: time, latest: time });
}

async function appendAll(change: Change, seen: Mark): Promise<number> {
  const { entries, caller } = change;
  const last = entries.at(-1);
  if (!last) return 0;
  last.salt = randomUUID();
  // A caller may end its own token; that must not make the change itself look stale.
  const ownToken = caller.credential?.id;
  const endsOwnToken = entries.some(({ body }) => body.target?.type === "token" && body.target.id === ownToken);
  const checked = endsOwnToken ? entries.map((entry) => ({ ...entry, tokenId: undefined })) : entries;

  const results = await stampAndAppend(change, checked, seen).catch((error) => {
    if (error instanceof RewoundError) throw error;
    if (entries.some((entry) => entry.columns.decision)) throw notRecorded(error);
    throw new Failure(
      "DATABASE_UNAVAILABLE",
      "the change could not be recorded, so it was not made; retry later",
      {},
      error,
    );
  });
  if (results.some((result) => typeof result !== "number")) throw new StaleCallError();
  return results.at(-1) as number;
}
