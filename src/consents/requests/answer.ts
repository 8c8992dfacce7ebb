import { create } from "@bufbuild/protobuf";
import { type Duration, durationMs, type Timestamp } from "@bufbuild/protobuf/wkt";
import type { Permission } from "../../../gen/consentd/v1/access_pb.ts";
import { CollectionMethod, type Consent, ConsentSchema, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import {
  type AcceptConsentRequestRequest,
  type AnswerDetails,
  type ConsentRequest,
  ConsentRequestState,
  type RejectConsentRequestRequest,
} from "../../../gen/consentd/v1/consent_request_pb.ts";
import { RenewConsentRequestSchema } from "../../../gen/consentd/v1/lifecycle_pb.ts";
import { pinAgreement } from "../../agreements/pin.ts";
import { excessOver } from "../../catalog/excess.ts";
import { illegalState, invalid, notFound, notPermitted } from "../../common/errors.ts";
import { toMs, toTimestamp } from "../../common/time.ts";
import { checkEtag } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { entryTime } from "../../core/entry-time.ts";
import type { Retryable } from "../../core/request-ids.ts";
import { covers } from "../../decision/matching.ts";
import { toPermissionFacts } from "../../decision/terms.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { type Consequences, loadConsequences } from "../consequences.ts";
import { addConsent } from "../create.ts";
import { pastInstant, prepareConsent } from "../prepare.ts";
import { readConsent } from "../read.ts";
import { renew } from "../renew.ts";
import { checkMayStopAccess } from "../restrictions/refusals.ts";
import { readRequest } from "./read.ts";
import { findRenewedConsent } from "./renewal.ts";
import { findRepeatedConsent } from "./repeats.ts";
import { checkPending, lockRequest, type StoredRequest, saveRequest } from "./store.ts";
import { lockSubset, withExplicitFields } from "./subset.ts";
import { findVisibleRequest } from "./view.ts";

interface Rejection {
  id: string;
  etag?: string;
  answer?: AnswerDetails;
  stopAccess?: boolean;
}

interface Acceptance extends Rejection {
  etag: string;
  /** Undefined accepts everything; no permissions is a rejection. */
  subset?: { permissions: Permission[] };
  consentExpireTime?: Timestamp;
}

/** A locked request, with what its consent or refusal will say of how it was answered. */
interface Answering {
  request: StoredRequest;
  subject: SubjectRow;
  given: number;
  stopAccess?: boolean;
  details: Partial<Pick<Consent, "collectionMethod" | "evidence" | "delegate">>;
}

function parseDetails({ caller }: Change, answer: AnswerDetails | undefined): Answering["details"] {
  const { givenTime, collectionMethod, evidence, delegate } = answer ?? {};
  if (caller.kind !== "subject") return { collectionMethod, evidence, delegate };
  if (givenTime || delegate || (collectionMethod && collectionMethod !== CollectionMethod.ELECTRONIC)) {
    throw invalid("answer", "given_time, collection_method and delegate are for a controller that records an answer");
  }
  return { collectionMethod: CollectionMethod.ELECTRONIC, evidence };
}

async function beginAnswer(change: Change, { id, etag = "", answer }: Rejection, done: string): Promise<Answering> {
  const { em, caller } = change;
  if (caller.kind === "partner") throw notPermitted("only the subject, or a controller, may answer a consent request");
  const { request, subject } = await lockRequest(em, await findVisibleRequest(em, caller, id));
  await advanceNow(change);
  const { now } = change;
  checkPending(request, now, done);
  checkEtag(etag, request.etag, "etag");
  if (!subject || subject.eraseTime) throw notFound("id", "subject as the request names, so nobody can answer it");

  const details = parseDetails(change, answer);
  const given = pastInstant(toMs(answer?.givenTime), now, "answer.given_time");
  if (answer?.givenTime && given < (toMs(request.updateTime) ?? 0)) {
    throw invalid("answer.given_time", "is before the request's terms were set, so it answers other terms");
  }
  return { request, subject, given, details };
}

/** Records the consent to `permissions` until `end`, or without an end their refusal. Returns its id. */
async function addAnswer(
  change: Change,
  answering: Answering,
  permissions: Permission[],
  end?: number,
): Promise<string> {
  const { request, subject, given, details, stopAccess } = answering;
  const accepted = end !== undefined;
  const sent = create(ConsentSchema, {
    organizationIds: [request.requester.organizationId],
    permissions: permissions.map(withExplicitFields),
    usageStatement: request.usageStatement,
    state: accepted ? ConsentState.UNSPECIFIED : ConsentState.REFUSED,
    givenTime: toTimestamp(given),
    expireTime: toTimestamp(end),
    ...details,
  });
  const pinned = request.agreementId ? await pinAgreement(change.em, request, "") : undefined;
  // A no is always taken, even if the requester's organization has changed type and left the agreement's recipients.
  const clientFacts = change.catalog.clientFacts.get(request.requester.clientId);
  const applies = accepted || (pinned && clientFacts && covers(pinned.document, clientFacts));
  const prepared = prepareConsent(change, sent, change.now, "answer", applies ? pinned : undefined);
  const consent = { ...prepared, permissions, consentRequestId: request.id };
  await addConsent(change, subject, consent, { field: "answer", stopAccess });
  return consent.id;
}

/** Closes a request with the consent or refusal that answers it. Returns the request's id. */
async function close(change: Change, request: StoredRequest, accepted: boolean, consentId: string): Promise<string> {
  request.state = accepted ? ConsentRequestState.ACCEPTED : ConsentRequestState.REJECTED;
  request.consentId = consentId;
  request.closeTime = accepted ? toTimestamp(change.now) : entryTime(change, "consent_request", request.id);
  await saveRequest(change, request, `EVENT_TYPE_CONSENT_REQUEST_${accepted ? "ACCEPTED" : "REJECTED"}`);
  return request.id;
}

async function rejectRequest(change: Change, rejection: Rejection): Promise<string> {
  const { stopAccess } = rejection;
  if (stopAccess) checkMayStopAccess(change.caller);
  const answering = { ...(await beginAnswer(change, rejection, "rejected")), stopAccess };
  const { request } = answering;
  return close(change, request, false, await addAnswer(change, answering, request.permissions));
}

/** Answers inside a change that is under way, and returns the request's id. */
export async function acceptRequest(change: Change, acceptance: Acceptance): Promise<string> {
  const { catalog } = change;
  const { etag, subset, consentExpireTime } = acceptance;
  if (etag === "") throw invalid("etag", "is required: send that of the request as the subject saw it");
  if (subset?.permissions.length === 0) return rejectRequest(change, acceptance);

  const answering = await beginAnswer(change, acceptance, "accepted");
  const { request, subject, given, details } = answering;
  // It may have been disabled for asking, and the consent would serve its whole organization.
  if (catalog.clientFacts.get(request.requester.clientId)?.disabled) {
    throw illegalState("requesting client", "disabled", "its requests can only be rejected");
  }
  const latest = given + durationMs(request.consentDuration as Duration);
  const end = toMs(consentExpireTime) ?? latest;
  if (end <= given || end > latest) {
    throw invalid("consent_expire_time", "must be after the answer, and within the request's consent_duration of it");
  }
  const permissions = subset ? lockSubset(catalog, request.permissions, subset.permissions) : request.permissions;
  const accepted = permissions.map(toPermissionFacts);
  request.partlyAccepted = !!subset && request.permissions.some((asked) => excessOver(catalog, accepted, asked));
  const repeated = request.renewedConsentId
    ? await findRenewedConsent(change, subject, request, permissions, end)
    : await findRepeatedConsent(change, request, permissions, end);
  if (!repeated) return close(change, request, true, await addAnswer(change, answering, permissions, end));
  const terms = { id: repeated.id, givenTime: toTimestamp(given), expireTime: toTimestamp(end), ...details };
  const { id } = await renew(change, create(RenewConsentRequestSchema, terms));
  return close(change, request, true, id);
}

/** The closed request, and the consent or refusal that came of it. */
interface Reply extends Consequences {
  consentRequest: ConsentRequest;
  consent: Consent;
  position: bigint;
}

async function runAnswer(
  core: Core,
  call: Call,
  request: Retryable,
  work: (change: Change) => Promise<string>,
): Promise<Reply> {
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => ({
    id: await work(change),
  }));
  const consentRequest = await readRequest(core, call, result.id);
  const consent = await readConsent(core, call, consentRequest.consentId);
  return { consentRequest, consent, position: BigInt(position), ...(await loadConsequences(core, call, consent)) };
}

export async function acceptConsentRequest(
  core: Core,
  call: Call,
  request: AcceptConsentRequestRequest,
): Promise<Reply> {
  return runAnswer(core, call, request, (change) => acceptRequest(change, request));
}

export async function rejectConsentRequest(
  core: Core,
  call: Call,
  request: RejectConsentRequestRequest,
): Promise<Reply> {
  return runAnswer(core, call, request, (change) => rejectRequest(change, request));
}
