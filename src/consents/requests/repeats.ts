import { equals } from "@bufbuild/protobuf";
import { type Permission, PermissionSchema } from "../../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import type { Change } from "../../core/change.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import { lockSubjectById } from "../../subjects/store.ts";
import { endedSinceGiven, isWithdrawnSinceGiven } from "../overlap.ts";
import { wouldUndoOptOut } from "../restrictions/effect.ts";
import { listHolding } from "../restrictions/store.ts";
import { loadConsents, recipientKeys } from "../store.ts";
import { inState } from "./read.ts";
import { type StoredRequest, toStoredRequest } from "./store.ts";

// An application sends a person through OAuth whenever it has no token. These find what an earlier visit left.

export function areSame(some: Permission[], others: Permission[]): boolean {
  const isWithin = (a: Permission[], b: Permission[]): boolean =>
    a.every((one) => b.some((other) => equals(PermissionSchema, one, other)));
  return isWithin(some, others) && isWithin(others, some);
}

/** Locks the subject, and finds the pending request that an authorization opened for these locked permissions. */
export async function findRepeatedRequest(
  { em, now }: Change,
  who: { subjectId: string; clientId: string },
  permissions: Permission[],
): Promise<StoredRequest | undefined> {
  await lockSubjectById(em, who.subjectId);
  const pending = { $and: [who, inState(ConsentRequestState.PENDING, now)] };
  const rows = await em.find(ConsentRequestRow, pending, { orderBy: { sequence: "desc" } });
  return rows.map(toStoredRequest).find((one) => one.creator?.subject && areSame(one.permissions, permissions));
}

/** The active consent that a yes to this authorization would only repeat, and can renew until `end` instead. */
export async function findRepeatedConsent(
  { em, now, caller, catalog }: Change,
  request: StoredRequest,
  permissions: Permission[],
  end: number,
): Promise<Consent | undefined> {
  if (caller.kind !== "subject" || !request.creator?.subject) return undefined;
  const recipients = recipientKeys({ organizationIds: [request.requester.organizationId], organizationTypes: [] });
  const active = await loadConsents(em, request.subjectId, {
    status: "given",
    recipients: { $overlap: recipients },
    startTime: { $lte: new Date(now) },
    endTime: { $gt: new Date(now), $lt: new Date(end) },
  });
  // Only an authorization's request has no usage statement.
  const same = active.findLast(
    (one) => one.consentRequestId && !one.usageStatement && !one.agreementId && areSame(one.permissions, permissions),
  );
  // A yes after a no is a new consent.
  if (!same || isWithdrawnSinceGiven(catalog, same, await endedSinceGiven(em, same))) return undefined;
  const subject = await lockSubjectById(em, request.subjectId);
  return subject && wouldUndoOptOut(catalog, listHolding(subject, now), toConsentFacts(same), now) ? undefined : same;
}
