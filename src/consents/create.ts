import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import type { CreateConsentRequest } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { EventTypeJson } from "../../gen/consentd/v1/event_pb.ts";
import { pinAgreement } from "../agreements/pin.ts";
import { withGrantee } from "../catalog/recipients.ts";
import { Failure, invalid, notFound, notPermitted } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { toMs } from "../common/time.ts";
import { required } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { ClientCaller } from "../core/caller.ts";
import { advanceNow, type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { entryTime } from "../core/entry-time.ts";
import { isLive } from "../decision/matching.ts";
import { isRefusal, toConsentFacts } from "../decision/terms.ts";
import { ConsentRow } from "../store/entities/consents.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";
import { parseSubject } from "../subjects/ref.ts";
import { lockSubject } from "../subjects/store.ts";
import { type Consequences, loadConsequences } from "./consequences.ts";
import { resolveDelegate } from "./delegates.ts";
import { checkNotLatePaperwork, checkNotWithdrawnFrom, endedSinceGiven } from "./overlap.ts";
import { checkFirstDay, prepareConsent } from "./prepare.ts";
import { readConsent } from "./read.ts";
import { checkMayStopAccess, placeOptOuts } from "./restrictions/refusals.ts";
import { saveConsent } from "./store.ts";

export function namesAlone(consent: Consent, { clientFacts }: ClientCaller): boolean {
  return consent.organizationIds.length === 1 && consent.organizationIds[0] === clientFacts.organizationId;
}

export async function checkLiveQuota({ em, now }: Change, consent: Consent): Promise<void> {
  if (!isLive(toConsentFacts(consent), now)) return;
  const { id, subjectId } = consent;
  const others = { subjectId, id: { $ne: id }, status: "given", endTime: { $gt: new Date(now) } };
  checkLiveCount(await em.count(ConsentRow, others));
}

export function checkLiveCount(liveConsents: number): void {
  if (liveConsents < limits.liveConsents) return;
  const limit = String(limits.liveConsents);
  throw new Failure(
    "QUOTA_EXCEEDED",
    `consent.subject: already has ${limit} live consents, the most there can be; revoke some`,
    { limit, field: "consent.subject" },
  );
}

export function toFirstEventType(consent: Consent): EventTypeJson {
  return isRefusal(consent) ? "EVENT_TYPE_CONSENT_REFUSED" : "EVENT_TYPE_CONSENT_GIVEN";
}

/** A refusal that is made now is dated as a revocation is, since an opt-out may be both. */
function dateByEntry(change: Change, refusal: Consent): void {
  if (toMs(refusal.givenTime) !== change.now || toMs(refusal.effectiveTime) !== change.now) return;
  const time = entryTime(change, "consent", refusal.id);
  Object.assign(refusal, { givenTime: time, effectiveTime: time, expireTime: time, createTime: time });
}

/** Stores a prepared consent or refusal for a locked subject, under every rule that depends on their other consents. */
export async function addConsent(
  change: Change,
  subject: SubjectRow,
  consent: Consent,
  { field = "consent", stopAccess = false } = {},
): Promise<void> {
  consent.subjectId = subject.id;
  await resolveDelegate(change, consent, `${field}.delegate.subject`);
  if (isRefusal(consent)) {
    // Its opt-outs must have the same date, and the evaluator's copy of theirs is not stamped.
    if (!stopAccess) dateByEntry(change, consent);
  } else {
    const { em, caller, catalog } = change;
    if (caller.kind === "partner") await checkNotWithdrawnFrom(change, caller.clientFacts, subject, consent);
    checkNotLatePaperwork(catalog, consent, await endedSinceGiven(em, consent), `${field}.given_time`);
    await checkLiveQuota(change, consent);
  }
  await saveConsent(change, subject, consent, toFirstEventType(consent));
  if (stopAccess) await placeOptOuts(change, subject, consent);
}

export async function createConsent(
  core: Core,
  call: Call,
  request: CreateConsentRequest,
): Promise<{ consent: Consent; position: bigint } & Consequences> {
  const sent = required(request.consent, "consent");
  const { stopAccess } = request;
  if (stopAccess && !isRefusal(sent)) throw invalid("stop_access", "is only for a refusal, with CONSENT_STATE_REFUSED");
  const ref = parseSubject(sent.subject, "consent.subject");
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const { caller } = change;
    if (stopAccess) checkMayStopAccess(caller);
    const pinned = sent.agreementId ? await pinAgreement(change.em, sent, "consent.") : undefined;
    const subject = await lockSubject(change.em, ref);
    await advanceNow(change);
    const consent = prepareConsent(
      change,
      withGrantee(change.catalog, sent, request.grantee),
      change.now,
      "consent",
      pinned,
    );
    checkFirstDay(sent, core.timeZone);
    if (caller.kind === "partner" && !namesAlone(consent, caller)) {
      throw notPermitted(
        "consent.organization_ids: a partner may record only a consent that names its own organization alone",
      );
    }
    if (!subject || (caller.kind === "subject" && caller.subjectId !== subject.id))
      throw notFound("consent.subject", "subject");
    await addConsent(change, subject, consent, { stopAccess });
    return { id: consent.id };
  });
  const consent = await readConsent(core, call, result.id);
  return {
    ...(await loadConsequences(core, call, consent)),
    consent: { ...consent, subject: sent.subject },
    position: BigInt(position),
  };
}
