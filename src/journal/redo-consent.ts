import { create, fromJson } from "@bufbuild/protobuf";
import { type Timestamp, timestampFromMs } from "@bufbuild/protobuf/wkt";
import { type Consent, ConsentSchema, EndingSchema } from "../../gen/consentd/v1/consent_pb.ts";
import { Failure } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import { isWithdrawnSinceGiven } from "../consents/overlap.ts";
import { revokeAll } from "../consents/revoke-all.ts";
import { loadConsents, lockConsent, saveConsent } from "../consents/store.ts";
import type { Change } from "../core/change.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { endConsents, recordErasedFrom, removeConsents } from "../registry/erasure/consents.ts";
import { ConsentRow, RevisionRow } from "../store/entities/consents.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";
import { raiseVersion } from "../subjects/store.ts";
import type { LostNo } from "./loss.ts";

/** A consent that this database never had, as far as its entry describes it. Stored as ended, it bars late paperwork. */
async function rebuildConsent({ em }: Change, subjectId: string, { entry }: LostNo, time: Timestamp): Promise<Consent> {
  if (!entry.consentTerms) throw new Failure("ILLEGAL_STATE", "an earlier release recorded it, without its terms");
  const terms = fromJson(ConsentSchema, entry.consentTerms, { ignoreUnknownFields: true });
  const { givenTime = time, effectiveTime = time, expireTime = time, agreementRevisionId } = terms;
  const revision = agreementRevisionId ? await em.findOne(RevisionRow, { id: agreementRevisionId }) : undefined;
  return create(ConsentSchema, {
    ...terms,
    ...(revision ? { agreementRevisionHash: revision.hash } : { agreementId: "", agreementRevisionId: "" }),
    ...{ id: entry.target?.id ?? "", subjectId, givenTime, effectiveTime, expireTime, createTime: time },
    revocation: undefined,
  });
}

/** Old forms that were entered while the no was missing would have been refused. */
async function revokeLatePaperwork(change: Change, subject: SubjectRow, no: Consent, time: number): Promise<void> {
  const late = (await loadConsents(change.em, subject.id, { status: "given" })).filter(
    (one) => (toMs(one.createTime) ?? 0) > time && isWithdrawnSinceGiven(change.catalog, one, [no]),
  );
  await revokeAll(change, subject, late);
}

/** Makes a withdrawal, refusal, invalidation or forgetting again, at its own time. `person` is locked. */
export async function redoConsentNo(change: Change, person: SubjectRow, no: LostNo): Promise<void> {
  const { kind, entry } = no;
  const [id, ms] = [entry.target?.id as string, Date.parse(no.original.time)];
  const time = timestampFromMs(ms);
  const isStored = (await change.em.count(ConsentRow, { id })) > 0;
  if (isStored ? kind === "refusal" : kind === "invalidation" || kind === "forgotten consent") return;
  // It is still the duplicate's if their merge was left out.
  const { consent, subject } = isStored
    ? await lockConsent(change.em, id)
    : { consent: await rebuildConsent(change, person.id, no, time), subject: person };
  if (subject.eraseTime) return;

  if (kind === "forgotten consent") {
    await endConsents(change, subject, [consent]);
    await removeConsents(change, [consent]);
    recordErasedFrom(change, [consent]);
    return raiseVersion(change.em, subject);
  }
  const ending = create(EndingSchema, { time, actor: {}, givenUp: entry.consentTerms?.revocation?.givenUp });
  if (kind === "invalidation") {
    if (consent.invalidation || toConsentFacts(consent).status === "refused") return;
    return saveConsent(change, subject, { ...consent, invalidation: ending }, "EVENT_TYPE_CONSENT_INVALIDATED");
  }
  if (kind === "withdrawal") {
    const isRenewedSince = (toMs(consent.renewal?.time) ?? 0) > ms;
    if (toConsentFacts(consent).status !== "given" || isRenewedSince) return;
    consent.revocation = ending;
  }
  await saveConsent(
    change,
    subject,
    consent,
    kind === "refusal" ? "EVENT_TYPE_CONSENT_REFUSED" : "EVENT_TYPE_CONSENT_REVOKED",
  );
  await revokeLatePaperwork(change, subject, consent, ms);
}
