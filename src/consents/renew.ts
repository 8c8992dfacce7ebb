import { create, fromJson } from "@bufbuild/protobuf";
import { z } from "zod";
import { ActorSchema } from "../../gen/consentd/v1/access_pb.ts";
import { CollectionMethodSchema, type Consent, ConsentState, RenewalSchema } from "../../gen/consentd/v1/consent_pb.ts";
import type { RenewConsentRequest } from "../../gen/consentd/v1/lifecycle_pb.ts";
import { loadAgreement } from "../agreements/pin.ts";
import { checkRenewalWithinAgreement } from "../agreements/within.ts";
import { Failure, illegalState, invalid, notPermitted } from "../common/errors.ts";
import { toMs, toTimestamp } from "../common/time.ts";
import { checkEtag, enumOf, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { toActor } from "../core/caller.ts";
import { advanceNow, type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { revokeTokens } from "../credentials/tokens.ts";
import { stateAt } from "../decision/matching.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { announceIfDue } from "./announcer.ts";
import { type Consequences, loadConsequences } from "./consequences.ts";
import { checkLiveQuota } from "./create.ts";
import { resolveDelegate } from "./delegates.ts";
import { endedSinceGiven, isWithdrawnSinceGiven } from "./overlap.ts";
import { computeValidityMs, delegateShape, evidenceShape, pastInstant } from "./prepare.ts";
import { readConsent } from "./read.ts";
import { wouldUndoOptOut } from "./restrictions/effect.ts";
import { listHolding } from "./restrictions/store.ts";
import { lockConsent, saveConsent } from "./store.ts";
import { checkMaySee } from "./view.ts";

const shape = z.object({
  collectionMethod: enumOf(CollectionMethodSchema),
  evidence: evidenceShape.optional(),
  delegate: delegateShape.optional(),
});

function checkRenewable(consent: Consent, now: number): void {
  const facts = toConsentFacts(consent);
  const state = stateAt(facts, now);
  if (state === ConsentState.ACTIVE || state === ConsentState.EXPIRED) return;
  const remedy = "only an active or expired one can be renewed; record a new consent";
  throw illegalState("consent", facts.status === "given" ? "scheduled" : facts.status, remedy);
}

/** The consent as the request would leave it. */
function toRenewed(
  { caller, now }: Change,
  consent: Consent,
  request: RenewConsentRequest,
  validityMs: number,
): Consent {
  const { start, end: lastEnd } = toConsentFacts(consent);
  const given = pastInstant(toMs(request.givenTime), now, "given_time");
  if (given < (toMs(consent.givenTime) ?? 0)) {
    throw invalid("given_time", "cannot be before the consent was given or last renewed");
  }
  const end = toMs(request.expireTime) ?? given + validityMs;
  if (end <= Math.max(lastEnd, now)) {
    const hint = request.expireTime ? "" : ", and its default is not";
    throw invalid("expire_time", `must be in the future and after the consent's present end${hint}`);
  }
  return {
    ...consent,
    givenTime: toTimestamp(given),
    // Nobody had agreed to the time between an expiry and its renewal, so the record must not claim it.
    effectiveTime: toTimestamp(given > lastEnd ? given : start),
    expireTime: toTimestamp(end),
    collectionMethod: request.collectionMethod,
    evidence: request.evidence,
    delegate: request.delegate && { ...request.delegate },
    renewal: create(RenewalSchema, { time: toTimestamp(now), actor: fromJson(ActorSchema, toActor(caller)) }),
  };
}

/** Renews inside a change that is under way, and returns the consent's id. */
export async function renew(change: Change, request: RenewConsentRequest): Promise<{ id: string }> {
  const { consent, subject } = await lockConsent(change.em, request.id);
  await advanceNow(change);
  const { caller, now } = change;
  checkMaySee(caller, consent);
  if (caller.kind === "subject" && caller.subjectId !== subject.id) {
    throw notPermitted("a delegate may read and revoke a consent; ask the controller to record its renewal");
  }
  checkEtag(request.etag, consent.etag, "etag");
  checkRenewable(consent, now);
  if (subject.eraseTime) throw illegalState("subject", "erased", "their consents cannot be renewed");

  const renewed = toRenewed(change, consent, request, computeValidityMs(await loadAgreement(change.em, consent)));
  await checkRenewalWithinAgreement(change, renewed);
  await resolveDelegate(change, renewed, "delegate.subject");
  // Judged on the consent as it was: renewals are routine, and a routine must not overrule a no.
  if (isWithdrawnSinceGiven(change.catalog, consent, await endedSinceGiven(change.em, consent))) {
    const message =
      "since this consent was given, one for the same recipient, resource type and purpose was revoked or refused; record a new consent";
    throw new Failure("CONSENT_WITHDRAWN", message);
  }
  if (
    wouldUndoOptOut(change.catalog, listHolding(subject, now), toConsentFacts(consent), now, toMs(renewed.givenTime))
  ) {
    const message =
      "since this consent was given, the subject has opted out; lift the opt-out, or record a new consent";
    throw new Failure("CONSENT_WITHDRAWN", message);
  }
  await checkLiveQuota(change, renewed);

  await announceIfDue(change, consent.id);
  // Bound tokens ended with the consent, though their rows may not have. They must not come back with it.
  if (toConsentFacts(consent).end <= now) await revokeTokens(change, { subjectId: subject.id, consentId: consent.id });
  await saveConsent(change, subject, renewed, "EVENT_TYPE_CONSENT_RENEWED");
  return { id: consent.id };
}

export async function renewConsent(
  core: Core,
  call: Call,
  request: RenewConsentRequest,
): Promise<{ consent: Consent; position: bigint } & Consequences> {
  const { evidence } = validate(shape, request);
  if (call.caller.kind !== "subject" && !evidence?.description && !evidence?.reference) {
    throw invalid("evidence", "a renewal needs fresh evidence, with a description or a reference");
  }
  const { result, position } = await runChange(core, call, { request, stores: "id" }, (change) =>
    renew(change, request),
  );
  const consent = await readConsent(core, call, result.id);
  return { consent, position: BigInt(position), ...(await loadConsequences(core, call, consent)) };
}
