import { isDeepStrictEqual } from "node:util";
import { LockMode } from "@mikro-orm/core";
import { DeletionState } from "../../gen/consentd/v1/deletion_pb.ts";
import { EventType, EventTypeSchema } from "../../gen/consentd/v1/event_pb.ts";
import { type Loop, startLoop } from "../common/loop.ts";
import { dayMs } from "../common/time.ts";
import { systemCall } from "../core/call.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { type EventHead, findReceived, readEventHeads } from "../ledger/received.ts";
import { nextEventTypesSql } from "../ledger/subqueries.ts";
import { preferIndexes } from "../store/bulk.ts";
import { DeletionRow } from "../store/entities/deletions.ts";
import { loadAllIdsOfEach } from "../store/merged-ids.ts";
import { loadPastChange } from "./history.ts";
import { endings, findOwed, isCoveredAgain } from "./owed.ts";
import { addDeletion, closeDeletions } from "./store.ts";

const pollMs = 500;
const batchSize = 200;
/** A batch ends early after this long, since an answer or a change to the catalogue may be waiting for it. */
const batchMs = 500;

/** The events that can give an access back. */
const returns = [
  EventType.CONSENT_GIVEN,
  EventType.CONSENT_STARTED,
  EventType.CONSENT_RENEWED,
  EventType.RESTRICTION_LIFTED,
];

const isAmong = (types: readonly EventType[], { type }: EventHead): boolean =>
  types.some((one) => EventTypeSchema.value[one]?.name === type);

/** Brings a person's deletions up to the change that made an event. */
async function examine(change: Change, head: EventHead, allIds: string[], dueMs: number): Promise<void> {
  const { em, catalog } = change;
  const received = isAmong(endings, head) ? await findReceived(em, allIds, head.position) : undefined;
  if (received?.length === 0) return;
  const earlier = await em.find(DeletionRow, { subjectId: allIds }, { disableIdentityMap: true });
  if (!received && earlier.every(({ state }) => state !== DeletionState.OWED)) return;

  const past = await loadPastChange(em, allIds, head.position);
  const covered = earlier.filter((row) => isCoveredAgain(catalog, past, row));
  await closeDeletions(
    change,
    covered.map((row) => ({ ...row, state: DeletionState.CANCELLED })),
  );
  for (const { holder, deletion } of findOwed(catalog, past, received ?? [], earlier)) {
    const dueTime = new Date(change.now + dueMs);
    await addDeletion(change, { ...holder, causePosition: head.position, dueTime }, deletion);
  }
}

/** Returns the position of the last event that it examined. */
async function examineAll(change: Change, heads: EventHead[], dueMs: number): Promise<number> {
  const deadline = performance.now() + batchMs;
  const { em } = change;
  const relevant = heads.filter((head) => head.subjectId && isAmong([...endings, ...returns], head));
  const allIds = await loadAllIdsOfEach(em, [...new Set(relevant.map(({ subjectId }) => subjectId as string))]);
  const listIds = ({ subjectId }: EventHead): string[] => allIds.get(subjectId as string) as string[];
  // All that may be cancelled are locked at once and in order of id, as an answer locks them.
  const owed = await em.find(
    DeletionRow,
    { subjectId: relevant.flatMap(listIds), state: DeletionState.OWED },
    { fields: ["subjectId"], lockMode: LockMode.PESSIMISTIC_WRITE, orderBy: { id: "asc" }, disableIdentityMap: true },
  );
  const mayOwe = new Set(owed.map(({ subjectId }) => subjectId));

  for (const [i, head] of relevant.entries()) {
    // An erasure may revoke a thousand consents at once, and one look sees them all.
    if (isDeepStrictEqual({ ...relevant[i + 1], position: head.position }, head)) continue;
    if (isAmong(endings, head)) for (const id of listIds(head)) mayOwe.add(id);
    if (listIds(head).some((id) => mayOwe.has(id))) await examine(change, head, listIds(head), dueMs);
    if (performance.now() > deadline) return head.position;
  }
  return (heads.at(-1) as EventHead).position;
}

/**
 * Examines the next events, and says whether more may be waiting. The cursor moves in the transaction that records the
 * deletions, so each is recorded once, however many nodes try and wherever one dies. It locks no subject.
 */
export async function recordDeletions(core: Core, days: number): Promise<boolean> {
  const { result } = await runChange(core, systemCall(core.catalogs, "RecordDeletions"), {}, async (change) => {
    const { em } = change;
    const [cursor] = await em.execute<{ position: number }[]>(
      "select position::float8 from deletion_cursor for update skip locked",
    );
    if (!cursor) return false;
    const heads = await readEventHeads(em, cursor.position, batchSize);
    if (heads.length === 0) return false;
    await preferIndexes(em);
    const position = await examineAll(change, heads, days * dayMs);
    await em.execute("update deletion_cursor set position = ?", [position]);
    return heads.length === batchSize || position !== heads.at(-1)?.position;
  });
  return result;
}

const anyNewSql = `select exists (${nextEventTypesSql("c.position", 1)}) from deletion_cursor c`;

/** Follows the ledger's events, so that the change which ends an access does no work for its deletions. */
export function startDeletionRecorder(core: Core, days: number): Loop {
  return startLoop("deletion recorder", pollMs, core.log, async () => {
    const [row] = await core.database.hot<[boolean]>("deletions", anyNewSql);
    return row?.[0] && recordDeletions(core, days);
  });
}
