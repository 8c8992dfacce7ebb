import { create } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import canonicalize from "canonicalize";
import { type Consent, ConsentSchema, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import {
  type ConsentRecord,
  ConsentRecordSchema,
  type DraftConsentRecordRequest,
  type SetConsentRecordRequest,
} from "../../../gen/consentd/v1/consent_record_pb.ts";
import { checkOpen, type Pinned, pinAgreement } from "../../agreements/pin.ts";
import { addSignature } from "../../agreements/signatures/store.ts";
import { Failure, illegalState, invalid, notFound } from "../../common/errors.ts";
import { checkEtag, required, uuid, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { type Caller, isClient } from "../../core/caller.ts";
import { advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import type { ConsentFacts } from "../../decision/facts.ts";
import { isLive } from "../../decision/matching.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { readClock } from "../../ledger/clock.ts";
import { ConsentRow, RevisionRow } from "../../store/entities/consents.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";
import { findSurvivorId } from "../../store/merged-ids.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { findSubjectId, lockSubject } from "../../subjects/store.ts";
import { type Consequences, loadConsequences } from "../consequences.ts";
import { addConsent } from "../create.ts";
import { prepareConsent } from "../prepare.ts";
import { wouldUndoOptOut } from "../restrictions/effect.ts";
import { listHolding } from "../restrictions/store.ts";
import { markRevoked } from "../revoke.ts";
import { loadConsents, lockConsent, toConsent } from "../store.ts";
import { deriveRecordId } from "./id.ts";
import { belongsTo, getConsentRecord } from "./read.ts";
import { findCurrent, formatRecordEtag, toRevisionKey } from "./view.ts";

type Pair = Pick<Consent, "subject" | "agreementId" | "agreementRevisionId">;

function mayAnswerFor(caller: Caller, subjectId: string): boolean {
  return caller.kind === "subject" ? caller.subjectId === subjectId : caller.kind !== "partner";
}

async function loadCurrentConsent(em: EntityManager, recordId: string, now: number): Promise<Consent | undefined> {
  const rows = await em.find(ConsentRow, { recordId }, { orderBy: { sequence: "asc" } });
  return findCurrent(rows.map(toConsent), now);
}

/** It names the state that it follows, so an old signature cannot be sent again to undo a withdrawal. */
function buildDraftPayload(subjectId: string, pinned: Pinned, optIn: boolean, current: Consent | undefined): string {
  return canonicalize({
    type: "consentd.draft",
    subjectId,
    agreementId: pinned.document.id,
    agreementRevisionHash: pinned.revision.hash,
    optIn,
    follows: current && { consentId: current.id, revision: current.revision },
  }) as string;
}

export async function draftConsentRecord(
  core: Core,
  call: Call,
  request: DraftConsentRecordRequest,
): Promise<{ consentRecord: ConsentRecord; signingPayload: string }> {
  const em = core.database.em();
  const { optIn = true, agreementId } = request;
  const subjectId = await findSubjectId(em, parseSubject(request.subject, "subject"));
  if (
    !subjectId ||
    !mayAnswerFor(call.caller, subjectId) ||
    !(await em.count(SubjectRow, { id: subjectId, eraseTime: null }))
  ) {
    throw notFound("subject", "subject");
  }
  const pinned = await pinAgreement(em, request, "");
  if (optIn) checkOpen(pinned);
  const { id: agreementRevisionId, hash: agreementRevisionHash } = pinned.revision;
  const current = await loadCurrentConsent(
    em,
    deriveRecordId(subjectId, agreementRevisionId),
    await readClock(core.database),
  );
  return {
    consentRecord: create(ConsentRecordSchema, {
      subjectId,
      agreementId,
      agreementRevisionId,
      agreementRevisionHash,
      optIn,
      etag: formatRecordEtag(current),
    }),
    signingPayload: buildDraftPayload(subjectId, pinned, optIn, current),
  };
}

/** A consent of the record that the request names by id. */
async function findRecordConsent({ em, caller }: Change, request: SetConsentRecordRequest): Promise<Consent> {
  if (request.agreementId || request.agreementRevisionId) {
    throw invalid("id", "cannot be set together with an agreement");
  }
  const id = await findSurvivorId(em, validate(uuid, request.id, "id"), "merged_consent_records");
  const which = { $or: [{ recordId: id }, { id, recordId: null }] };
  const row = await em.findOne(ConsentRow, which);
  if (!row || !mayAnswerFor(caller, row.subjectId) || !(await belongsTo(em, row.subjectId, request.subject))) {
    throw notFound("id", "consent record");
  }
  return { ...toConsent(row), subject: row.subjectId };
}

async function revokeGiven(change: Change, subject: SubjectRow, consent: Consent): Promise<void> {
  const { caller } = change;
  if (toConsentFacts(consent).status !== "given") return;
  if (isClient(caller) && !caller.scopes.includes("consent:revoke")) {
    throw new Failure("INSUFFICIENT_SCOPE", "opting out of a given consent needs the scope consent:revoke", {
      scope: "consent:revoke",
    });
  }
  await markRevoked(change, subject, consent, "");
}

/** A no is to the agreement, so it also ends what was given under its other revisions. */
async function withdraw(change: Change, subject: SubjectRow, agreementId: string): Promise<void> {
  for (const consent of await loadConsents(change.em, subject.id, { agreementId })) {
    await revokeGiven(change, subject, consent);
  }
}

/** With no agreement there are no terms on offer, so such a record can be withdrawn but not given again. */
async function answerAlone(change: Change, request: SetConsentRecordRequest, optIn: boolean): Promise<{ id: string }> {
  const { consent, subject } = await lockConsent(change.em, request.id);
  checkEtag(request.etag, formatRecordEtag(consent), "etag");
  if (request.signature) throw invalid("signature", "a record with no agreement has no draft; sign its revision");
  if (!optIn) await revokeGiven(change, subject, consent);
  else if (!isLive(toConsentFacts(consent), change.now)) {
    throw illegalState("consent record", "ended", "it names no agreement, so record a new consent");
  }
  return { id: consent.id };
}

async function answer(change: Change, request: SetConsentRecordRequest, optIn: boolean): Promise<{ id: string }> {
  const { em } = change;
  const pair: Pair = request.id === "" ? request : await findRecordConsent(change, request);
  if (request.id !== "" && pair.agreementId === "") return answerAlone(change, request, optIn);
  const subject = await lockSubject(em, parseSubject(pair.subject, "subject"));
  if (!subject || !mayAnswerFor(change.caller, subject.id)) throw notFound("subject", "subject");
  await advanceNow(change);
  const { now } = change;
  const pinned = await pinAgreement(em, pair, "");
  const id = deriveRecordId(subject.id, pinned.revision.id);
  const before = await loadCurrentConsent(em, id, now);
  checkEtag(request.etag, formatRecordEtag(before), "etag");

  if (!optIn) await withdraw(change, subject, pair.agreementId);
  // A yes after an opt-out is a new consent.
  const isInForce = (facts: ConsentFacts): boolean =>
    isLive(facts, now) && !wouldUndoOptOut(change.catalog, listHolding(subject, now), facts, now);
  const stands = before !== undefined && (optIn ? isInForce(toConsentFacts(before)) : !before.invalidation);
  if (!stands) {
    const { collectionMethod, evidence } = request;
    const state = optIn ? ConsentState.UNSPECIFIED : ConsentState.REFUSED;
    await addConsent(
      change,
      subject,
      prepareConsent(change, create(ConsentSchema, { state, collectionMethod, evidence }), now, "consent", pinned),
    );
  }

  if (request.signature) {
    const revision = await em.findOneOrFail(
      RevisionRow,
      toRevisionKey((await loadCurrentConsent(em, id, now)) as Consent),
    );
    await addSignature(change, revision, request.signature, buildDraftPayload(subject.id, pinned, optIn, before));
  }
  return { id };
}

export async function setConsentRecord(
  core: Core,
  call: Call,
  request: SetConsentRecordRequest,
): Promise<{ consentRecord: ConsentRecord } & Consequences> {
  const optIn = required(request.optIn, "opt_in");
  const { result } = await runChange(core, call, { request, stores: "id" }, (change) => answer(change, request, optIn));
  const { consentRecord } = await getConsentRecord(core, call, result);
  return { consentRecord, ...(await loadConsequences(core, call, consentRecord.consent)) };
}
