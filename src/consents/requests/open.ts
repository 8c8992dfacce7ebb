import { randomUUID } from "node:crypto";
import { create, fromJson } from "@bufbuild/protobuf";
import { ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import {
  type ConsentRequest,
  ConsentRequestSchema,
  ConsentRequestState,
  type CreateConsentRequestRequest,
} from "../../../gen/consentd/v1/consent_request_pb.ts";
import { Failure, notFound, notPermitted } from "../../common/errors.ts";
import type { Keys } from "../../common/keys.ts";
import { limits } from "../../common/limits.ts";
import { toTimestamp } from "../../common/time.ts";
import { required } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { type ClientCaller, toActor } from "../../core/caller.ts";
import { type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { ConsentRequestRow } from "../../store/entities/consent-requests.ts";
import { normalizeIdentifier } from "../../subjects/identifier.ts";
import { parseSubject, type SubjectRef } from "../../subjects/ref.ts";
import { lockSubject } from "../../subjects/store.ts";
import { agreementAsked, checkAskedWithin, type Named, withAgreementDefaults } from "./agreement.ts";
import { inState, readRequest } from "./read.ts";
import { deriveSubjectKey, hidesEnrolment, insertRequests, type StoredRequest } from "./store.ts";
import {
  checkUsageStated,
  checkWithinClient,
  completeTerms,
  lockAskedPermissions,
  type RequestTerms,
} from "./terms.ts";

export interface Opening extends RequestTerms, Named {
  /** The client that asks. The caller is that client, or the subject on its behalf. */
  clientId: string;
  subject: SubjectRef;
}

const field = "consent_request.subject";

/** Counted by the name that was given, not by whom it leads to: a shared count would show that two names are one person. */
async function checkPendingQuota({ em, now }: Change, clientId: string, subjectKey: string): Promise<void> {
  // There may be no subject to lock.
  await em.execute("select pg_advisory_xact_lock(hashtextextended(?, 0))", [`${clientId} ${subjectKey}`]);
  const pending = inState(ConsentRequestState.PENDING, now);
  if ((await em.count(ConsentRequestRow, { $and: [{ clientId, subjectKey }, pending] })) < limits.pendingRequests)
    return;
  const limit = String(limits.pendingRequests);
  const message = `${field}: already has ${limit} pending requests from this client; update or retract one`;
  throw new Failure("QUOTA_EXCEEDED", message, { limit });
}

/** The subject's id; empty if there is no such person and the caller may not learn that. */
async function findAddressee({ em, caller, catalog }: Change, ref: SubjectRef): Promise<string> {
  const subject = await lockSubject(em, ref);
  if (subject && (caller.kind !== "subject" || caller.subjectId === subject.id)) return subject.id;
  if (caller.kind === "partner" && hidesEnrolment(catalog)) return "";
  throw notFound(field, "subject");
}

/**
 * Checks what is asked, and returns the pending request with no id or subject yet. Only a client's own needs a usage
 * statement: an OAuth authorization has nowhere to put one.
 */
export async function prepareRequest(change: Change, opening: Omit<Opening, "subject">): Promise<StoredRequest> {
  const { catalog, caller, now } = change;
  const { clientId } = opening;
  const clientFacts = catalog.clientFacts.get(clientId);
  if (!clientFacts || clientFacts.disabled) throw notPermitted("the requesting client is unknown or disabled");
  const pinned = await agreementAsked(change, opening);
  const sent = withAgreementDefaults(pinned?.document, opening);
  const terms = completeTerms({ ...sent, permissions: lockAskedPermissions(catalog, sent.permissions) }, now);
  if (pinned) checkAskedWithin(catalog, pinned.document, clientFacts, terms);
  if (caller.kind !== "subject") checkUsageStated(terms);
  checkWithinClient(catalog, clientFacts, terms.permissions);
  return create(ConsentRequestSchema, {
    requester: { clientId, organizationId: clientFacts.organizationId },
    ...terms,
    agreementId: pinned?.document.id,
    agreementRevisionId: pinned?.revision.id,
    state: ConsentRequestState.PENDING,
    creator: fromJson(ActorSchema, toActor(caller)),
    createTime: toTimestamp(now),
    updateTime: toTimestamp(now),
  }) as StoredRequest;
}

/** Stores a pending request. */
export async function openRequest(keys: Keys, change: Change, opening: Opening): Promise<StoredRequest> {
  const prepared = await prepareRequest(change, opening);
  const subjectId = await findAddressee(change, opening.subject);
  const subjectKey = deriveSubjectKey(keys, normalizeIdentifier(opening.subject));
  await checkPendingQuota(change, opening.clientId, subjectKey);
  const request = { ...prepared, id: randomUUID(), subjectId };
  await insertRequests(change, [request], subjectKey);
  return request;
}

export async function createConsentRequest(
  core: Core,
  call: Call,
  request: CreateConsentRequestRequest,
): Promise<{ consentRequest: ConsentRequest; position: bigint }> {
  const sent = required(request.consentRequest, "consent_request");
  const subject = parseSubject(sent.subject, field);
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const clientId = (change.caller as ClientCaller).client.id;
    const { id } = await openRequest(core.keys, change, { ...sent, clientId, subject });
    return { id };
  });
  const consentRequest = { ...(await readRequest(core, call, result.id)), subject: sent.subject };
  return { consentRequest, position: BigInt(position) };
}
