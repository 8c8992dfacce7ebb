import { create, toJson } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  RightsRequestKind,
  RightsRequestState,
  RightsRequestTermsSchema,
} from "../../../gen/consentd/v1/rights_request_pb.ts";
import { toActor } from "../../core/caller.ts";
import { addEntry, type Change } from "../../core/change.ts";
import type { PendingEntry } from "../../ledger/pending-entry.ts";
import { RightsRequestRow } from "../../store/entities/rights-requests.ts";

/** What makes two requests the same. */
type Matter = Pick<RightsRequestRow, "subjectId" | "kind" | "organizationId">;
export type Outcome = Pick<RightsRequestRow, "state"> & Partial<Pick<RightsRequestRow, "reason" | "restrictionId">>;

/** One at most, unless a merge has brought two people's together. */
export function findPending(em: EntityManager, matter: Matter): Promise<RightsRequestRow[]> {
  const { subjectId, kind, organizationId = null } = matter;
  const where = { subjectId, kind, organizationId, state: RightsRequestState.PENDING };
  return em.find(RightsRequestRow, where, { orderBy: { dueTime: "asc" }, disableIdentityMap: true });
}

export function recordRightsRequest(change: Change, row: Matter & Pick<RightsRequestRow, "id" | "state">): void {
  const { id, subjectId, kind, state } = row;
  const terms = create(RightsRequestTermsSchema, { kind, state, organizationId: row.organizationId ?? "" });
  const rightsRequest = toJson(RightsRequestTermsSchema, terms);
  addEntry(change, { target: { type: "rights_request", id }, subjectId, rightsRequest });
  // A partner reads the entries of every client of its organization, which may be the controller's too.
  const entry = change.entries.at(-1) as PendingEntry;
  entry.columns.clientId = undefined;
  entry.body.actor = toActor(change.caller);
}

/** Gives pending requests of a locked subject their outcome. */
export async function closeRightsRequests(change: Change, rows: RightsRequestRow[], outcome: Outcome): Promise<void> {
  if (rows.length === 0) return;
  const closing = { ...outcome, closeTime: new Date(change.now), closer: toActor(change.caller) };
  for (const row of rows) {
    await change.em.nativeUpdate(RightsRequestRow, { id: row.id }, closing);
    recordRightsRequest(change, { ...row, state: outcome.state });
  }
}

/**
 * However an erasure comes about, it grants a request for it and leaves nothing to object to. The rows stay without
 * their free text, so that the person can look up the outcome and the controller can show that it answered in time.
 */
export async function eraseRightsRequests(change: Change, subjectId: string, allIds: string[]): Promise<void> {
  const { em } = change;
  const where = { subjectId, state: RightsRequestState.PENDING };
  for (const row of await em.find(RightsRequestRow, where, { disableIdentityMap: true })) {
    const state = row.kind === RightsRequestKind.ERASURE ? RightsRequestState.GRANTED : RightsRequestState.CLOSED;
    await closeRightsRequests(change, [row], { state });
  }
  await em.nativeUpdate(RightsRequestRow, { subjectId }, { statement: null, reason: null });
  // What they wrote as someone else's delegate is their words too. Worded as the index rights_requests_delegate is.
  await em.execute("update rights_requests set statement = null where creator ->> 'delegateId' in (?)", [allIds]);
}
