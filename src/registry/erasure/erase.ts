import { create } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import type { AudienceJson } from "../../../gen/consentd/v1/entry_pb.ts";
import {
  type EraseIndividualRequest,
  type EraseIndividualResponse,
  EraseIndividualResponseSchema,
} from "../../../gen/consentd/v1/subject_rights_pb.ts";
import { eraseFromCampaigns } from "../../campaigns/store.ts";
import { notFound } from "../../common/errors.ts";
import type { Keys } from "../../common/keys.ts";
import { checkEtag } from "../../common/validate.ts";
import { eraseDelegations } from "../../consents/delegations/end.ts";
import type { Call } from "../../core/call.ts";
import { addEntry, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { entryTime } from "../../core/entry-time.ts";
import { revokeTokens } from "../../credentials/tokens.ts";
import { isRefusal } from "../../decision/terms.ts";
import { eraseReferences } from "../../deletions/store.ts";
import { findErasurePosition } from "../../ledger/subject-history.ts";
import { ErasureHoldRow } from "../../store/entities/erasure-holds.ts";
import { RecordRow } from "../../store/entities/records.ts";
import { RestrictionRow } from "../../store/entities/restrictions.ts";
import { SignInLinkRow } from "../../store/entities/sign-in-links.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";
import { loadAllIds } from "../../store/merged-ids.ts";
import { eraseIdentifiers } from "../../subjects/erased-identifiers.ts";
import { raiseVersion } from "../../subjects/store.ts";
import type { IndividualData } from "../individual-data.ts";
import { subjectOrOwn } from "../records/address.ts";
import { eraseRightsRequests } from "../rights-requests/store.ts";
import { unindexSubject } from "../search/terms.ts";
import { endConsents, idsOf, removeConsents, removeDelegate, stripConsents } from "./consents.ts";
import { checkMayErase, erasableId, isBarredByIssuer, needsReview } from "./erasable.ts";
import { checkNotHeld, loadHolds } from "./holds.ts";
import { lockForErasure } from "./lock.ts";
import { keptBy, type Plan, planErasure } from "./plan.ts";
import { removeRequests } from "./requests.ts";

/** All who may hold an allow, or data from an earlier one. A refusal never told its recipient who the subject was. */
export function toAudience(consents: Consent[]): AudienceJson {
  const given = consents.filter((consent) => !isRefusal(consent));
  return {
    organizationIds: [...new Set(given.flatMap((consent) => consent.organizationIds))],
    organizationTypes: [...new Set(given.flatMap((consent) => consent.organizationTypes))],
    legalBasis: true,
  };
}

/** Identifiers, records, restrictions, ended holds and values. The subject's row stays, empty, so that its id is never another person's. */
async function removeData(keys: Keys, change: Change, subject: SubjectRow): Promise<void> {
  const { em } = change;
  const subjectId = subject.id;
  await eraseIdentifiers(keys, em, subjectId);
  await em.nativeDelete(ErasureHoldRow, { subjectId });
  await em.nativeDelete(RecordRow, { subjectId });
  await em.nativeDelete(RestrictionRow, { subjectId });
  await unindexSubject(em, subjectId);
  await raiseVersion(em, subject, {
    data: {},
    restrictions: null,
    eraseTime: timestampDate(entryTime(change, "subject", subjectId)),
  });
}

/** Erases a subject whom `lockForErasure` has locked, unless a hold stops it. */
export async function eraseSubject(keys: Keys, change: Change, subject: SubjectRow): Promise<Plan> {
  await checkNotHeld(change.em, subject.id);
  const plan = await planErasure(change.em, subject.id);
  const { own, delegated } = plan;
  const consents = Object.values(own).flat();
  await endConsents(change, subject, consents);
  await removeConsents(change, own.forgettable);
  await stripConsents(change, own.ordinary);
  await removeDelegate(change, [...delegated.ordinary, ...delegated.forgettable], subject.id);
  await eraseDelegations(change, subject.id);
  await removeRequests(keys, change, subject.id);
  await removeData(keys, change, subject);
  const allIds = await loadAllIds(change.em, subject.id);
  await eraseReferences(change.em, allIds);
  await eraseRightsRequests(change, subject.id, allIds);
  await eraseFromCampaigns(change.em, allIds);
  // These come last, and in the order of `endTokensAndLinks`, since disabling a client may have to wait for the same rows.
  await change.em.nativeDelete(SignInLinkRow, { subjectId: subject.id });
  // Bound tokens have ended with their consents, and the gate records each refusal of one.
  await revokeTokens(change, { subjectId: subject.id, consentId: null });
  // A partner may still hold their data under the id of a merged duplicate.
  for (const id of allIds) {
    addEntry(change, {
      target: { type: "individual", id },
      subjectId: id,
      eventType: "EVENT_TYPE_SUBJECT_ERASED",
      audience: toAudience(consents),
    });
  }
  return plan;
}

function checkSubject(subject: SubjectRow | null | undefined, etag: string): SubjectRow {
  if (!subject) throw notFound("subject", "subject");
  if (!subject.eraseTime) checkEtag(etag, (subject.data as IndividualData).etag ?? "", "etag");
  return subject;
}

export async function eraseIndividual(
  core: Core,
  call: Call,
  request: EraseIndividualRequest,
): Promise<EraseIndividualResponse> {
  const ref = subjectOrOwn(call, request.subject);
  const em = core.database.em();
  if (request.validateOnly) {
    const { id: subjectId } = checkSubject(await em.findOne(SubjectRow, await erasableId(em, call, ref)), request.etag);
    const plan = await planErasure(em, subjectId);
    return create(EraseIndividualResponseSchema, {
      subjectId,
      removedConsentIds: idsOf(plan.own.forgettable),
      kept: keptBy(call.catalog, plan),
      notPermitted: isBarredByIssuer(call) || needsReview(core, call),
      reviewRequired: needsReview(core, call),
      erasureHolds: await loadHolds(em, subjectId),
    });
  }

  const { result, position } = await runChange(core, call, { request, stores: "idAndRemovedIds" }, async (change) => {
    checkMayErase(core, change);
    const subject = checkSubject(await lockForErasure(change, ref), request.etag);
    if (subject.eraseTime) return { id: subject.id, removedIds: [] };
    const plan = await eraseSubject(core.keys, change, subject);
    return { id: subject.id, removedIds: idsOf(plan.own.forgettable), plan };
  });
  const { id: subjectId, removedIds: removedConsentIds, plan } = result;
  return create(EraseIndividualResponseSchema, {
    subjectId,
    removedConsentIds,
    kept: keptBy(call.catalog, plan ?? (await planErasure(em, subjectId))),
    position: BigInt(position || (await findErasurePosition(em, subjectId))),
  });
}
