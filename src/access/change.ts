import type { EntityManager } from "@mikro-orm/postgresql";
import type { EntryJson } from "../../gen/consentd/v1/entry_pb.ts";
import { Failure } from "../common/errors.ts";
import { appendInTransaction, countDecision, type Draft } from "../ledger/append.ts";
import { type Call, StaleCall } from "./call.ts";
import { actorOf, isClient } from "./caller.ts";
import type { Core } from "./core.ts";
import { notRecorded } from "./gate.ts";
import { claimRequestId, type Retryable } from "./request-ids.ts";

/** A call inside its transaction. Use this `caller` and `catalog`: they hold until the commit. */
export interface Change extends Call {
  em: EntityManager;
  /** The database's clock when the change began. */
  now: number;
  /** Appended together, just before the commit. */
  drafts: Draft[];
}

export interface Changed {
  /** What the work returned: the id of whatever it made or changed. */
  id: string;
  /** The position of its last entry; 0 if it changed nothing. */
  position: number;
}

export interface ChangeOptions {
  /** The request, if it has a `request_id`. A retry returns the first result without running the work. */
  request?: Retryable;
  /** Set when the work changes the catalogue, or must run alone as that does: it waits for all other changes. */
  catalog?: boolean;
}

/** Ends a change with nothing written but the entry of the decision that refused it. */
export class RecordedRefusal extends Error {
  readonly draft: Draft;
  readonly failureAt: (position: number) => Failure;

  constructor(draft: Draft, failureAt: (position: number) => Failure) {
    super();
    this.draft = draft;
    this.failureAt = failureAt;
  }
}

type Described = Pick<
  EntryJson,
  "subjectId" | "consentIds" | "eventType" | "audience" | "resourceType" | "requestedMask"
>;

/** Adds the ledger entry for something that a change did. It takes ids, codes and field names, never values. */
export function record(change: Change, entry: Described & Required<Pick<EntryJson, "target">>): void {
  const { subjectId, consentIds, eventType, ...body } = entry;
  const { caller } = change;
  const tokenId = caller.credential?.id;
  const isPlain = caller.kind !== "subject" && caller.credential?.staffId === undefined;
  change.drafts.push({
    tokenId,
    columns: {
      kind: "ENTRY_KIND_CHANGE",
      clientId: isClient(caller) ? caller.client.id : undefined,
      subjectId,
      consentIds,
      eventType,
    },
    body: { call: change.name, actor: isPlain ? undefined : actorOf(caller), tokenId, ...body },
  });
}

/** Runs work and appends its entries in one transaction. The work locks its own rows; the ledger's head comes last. */
export async function runChange(
  core: Core,
  call: Call,
  options: ChangeOptions,
  work: (change: Change) => Promise<string>,
): Promise<Changed> {
  const drafts: Draft[] = [];
  const changed = await core.database.em().transactional(async (em) => {
    const change: Change = { ...(await begin(em, call, options.catalog ?? false)), em, drafts };
    const claim = await claimRequestId(core.keys, change, options.request);
    if (claim?.earlier) return claim.earlier;

    let id: string;
    try {
      id = await work(change);
    } catch (error) {
      if (error instanceof RecordedRefusal) return refuse(change, error);
      throw error;
    }
    await em.flush();
    const result = { id, position: await appendAll(change) };
    await claim?.remember(result);
    return result;
  });

  for (const draft of drafts) countDecision(core.stats, draft);
  if (changed instanceof Error) throw changed;
  if (drafts.some((draft) => draft.columns.eventType)) core.announce();
  return changed;
}

async function begin(em: EntityManager, call: Call, alone: boolean): Promise<Call & { now: number }> {
  type Row = { now_ms: number; catalog_version: number };
  const [{ now_ms: now, catalog_version: version }] = await em.execute<[Row]>("select * from begin_change(?)", [alone]);
  return { ...(version === call.catalog.version ? call : await call.renew()), now };
}

/** The gate refuses before the work has written anything, so only entities can be waiting to be flushed. */
async function refuse(change: Change, refusal: RecordedRefusal): Promise<Failure> {
  change.em.clear();
  change.drafts.splice(0, Infinity, refusal.draft);
  return refusal.failureAt(await appendAll(change));
}

async function appendAll({ em, drafts, caller }: Change): Promise<number> {
  if (drafts.length === 0) return 0;
  // A caller may end its own token; that must not make the change itself look stale.
  const ownToken = caller.credential?.id;
  const endsOwnToken = drafts.some(({ body }) => body.target?.type === "token" && body.target.id === ownToken);
  const checked = endsOwnToken ? drafts.map((draft) => ({ ...draft, tokenId: undefined })) : drafts;

  const results = await appendInTransaction(em, checked).catch((error) => {
    if (drafts.some((draft) => draft.columns.decision)) throw notRecorded(error);
    throw new Failure(
      "DATABASE_UNAVAILABLE",
      "the change could not be recorded, so it was not made; retry later",
      {},
      error,
    );
  });
  if (results.some((result) => typeof result !== "number")) throw new StaleCall();
  return results.at(-1) as number;
}
