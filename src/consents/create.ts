import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import type { CreateConsentRequest } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { Call } from "../access/call.ts";
import type { ClientCaller } from "../access/caller.ts";
import { type Change, runChange } from "../access/change.ts";
import type { Core } from "../access/core.ts";
import { parseSubject } from "../access/subject-ref.ts";
import { findSubjectId, lockSubject } from "../access/subjects.ts";
import { Failure, invalid, notFound, notPermitted } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { required } from "../common/validate.ts";
import { isLive } from "../decision/matching.ts";
import { grantOf } from "../decision/terms.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { pinAgreement } from "./agreements/pin.ts";
import { checkNotLatePaperwork, checkNotWithdrawnFrom } from "./overlap.ts";
import { prepareConsent } from "./prepare.ts";
import { readConsent } from "./read.ts";
import { consentsOfSubject, isRefusal, saveConsent } from "./store.ts";

export function namesAlone(consent: Consent, { party }: ClientCaller): boolean {
  return consent.organizationIds.length === 1 && consent.organizationIds[0] === party.organizationId;
}

/** Keeps the delegate's id in place of whatever named them, so that no identifier is stored with a consent. */
export async function resolveDelegate(
  { em, caller }: Change,
  { delegate, subjectId }: Consent,
  field: string,
): Promise<void> {
  if (!delegate?.subject) return;
  // Anyone else could use this field to learn who is enrolled, or to show a stranger the consent.
  if (caller.kind === "partner" || caller.kind === "subject")
    throw notPermitted(`${field}: only a controller may link a delegate; give a name`);
  const id = await findSubjectId(em, parseSubject(delegate.subject, field));
  if (id === undefined || (await em.count(SubjectRow, { id, eraseTime: null })) === 0) throw notFound(field, "subject");
  if (id === subjectId) throw invalid(field, "cannot be the subject of the consent");
  delegate.subject = id;
}

export function checkRoomForLive(consent: Consent, others: Consent[], now: number): void {
  const live = (one: Consent): boolean => isLive(grantOf(one), now);
  if (live(consent) && others.filter(live).length >= limits.liveConsents) {
    const limit = String(limits.liveConsents);
    throw new Failure(
      "QUOTA_EXCEEDED",
      `consent.subject: already has ${limit} live consents, the most there can be; revoke some`,
      { limit },
    );
  }
}

/** Stores a prepared consent or refusal for a locked subject, under every rule that depends on their other consents. */
export async function addConsent(
  change: Change,
  subject: SubjectRow,
  consent: Consent,
  field = "consent",
): Promise<void> {
  consent.subjectId = subject.id;
  await resolveDelegate(change, consent, `${field}.delegate.subject`);
  if (!isRefusal(consent)) {
    const others = await consentsOfSubject(change.em, subject.id);
    if (change.caller.kind === "partner") checkNotWithdrawnFrom(change.caller.party, others);
    checkNotLatePaperwork(change.catalog, consent, others, `${field}.given_time`);
    checkRoomForLive(consent, others, change.now);
  }
  await saveConsent(
    change,
    subject,
    consent,
    isRefusal(consent) ? "EVENT_TYPE_CONSENT_REFUSED" : "EVENT_TYPE_CONSENT_GIVEN",
  );
}

export async function createConsent(
  core: Core,
  call: Call,
  request: CreateConsentRequest,
): Promise<{ consent: Consent; position: bigint }> {
  const sent = required(request.consent, "consent");
  const ref = parseSubject(sent.subject, "consent.subject");
  const { id, position } = await runChange(core, call, { request }, async (change) => {
    const { caller } = change;
    const pinned = sent.agreementId ? await pinAgreement(change.em, sent, "consent.") : undefined;
    const consent = prepareConsent(change, sent, change.now, "consent", pinned);
    if (caller.kind === "partner" && !namesAlone(consent, caller)) {
      throw notPermitted(
        "consent.organization_ids: a partner may record only a consent that names its own organization alone",
      );
    }
    const subject = await lockSubject(change.em, ref);
    if (!subject || (caller.kind === "subject" && caller.subjectId !== subject.id))
      throw notFound("consent.subject", "subject");
    await addConsent(change, subject, consent);
    return consent.id;
  });
  return { consent: { ...(await readConsent(core, call, id)), subject: sent.subject }, position: BigInt(position) };
}
