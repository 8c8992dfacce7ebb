import { create } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { type ConsentRecord, ConsentRecordSchema } from "../../../gen/consentd/v1/consent_record_pb.ts";
import { SignatureState } from "../../../gen/consentd/v1/revision_pb.ts";
import { viewRevisions } from "../../agreements/revision-history.ts";
import { isVerified, toSignature } from "../../agreements/signatures/store.ts";
import { formatEtag } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { isLive } from "../../decision/matching.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import { SignatureRow } from "../../store/entities/agreements.ts";
import { ConsentRow, RevisionRow } from "../../store/entities/consents.ts";
import { toConsent } from "../store.ts";
import { maySee, toConsentView } from "../view.ts";
import { findStoppedConsents } from "./restricted.ts";

/** The consent that speaks for a record, out of all of its consents, oldest first. */
export function findCurrent(consents: Consent[], now: number): Consent | undefined {
  return (
    consents.findLast((one) => isLive(toConsentFacts(one), now)) ??
    consents.findLast((one) => !one.invalidation) ??
    consents.at(-1)
  );
}

export function formatRecordEtag(current: Consent | undefined): string {
  return formatEtag(current ? `${current.id}.${current.revision}` : 0);
}

export function toRevisionKey({ id, revision }: Consent): Pick<RevisionRow, "objectType" | "objectId" | "number"> {
  return { objectType: "consent", objectId: id, number: revision };
}

/** A consent that names no agreement is a record by itself, under its own id. */
const recordIdIn = ({ consentRecordId, id }: Consent): string => consentRecordId || id;

/** Each record is made of the consents that this caller may see, and left out if there are none. */
export async function viewRecords(em: EntityManager, call: Call, ids: string[], now: number): Promise<ConsentRecord[]> {
  const which = { $or: [{ recordId: ids }, { id: ids, recordId: null }] };
  const rows = await em.find(ConsentRow, which, { orderBy: { sequence: "asc" } });
  const byRecord = Map.groupBy(
    rows.map(toConsent).filter((one) => maySee(call.caller, one)),
    recordIdIn,
  );
  const currents = ids.flatMap((id) => findCurrent(byRecord.get(id) ?? [], now) ?? []);
  if (currents.length === 0) return [];

  const revisions = await viewRevisions(em, call, await em.find(RevisionRow, { $or: currents.map(toRevisionKey) }));
  const signatures = (await em.find(SignatureRow, { revisionId: revisions.map(({ id }) => id) })).map(toSignature);
  const stopped = new Set(await findStoppedConsents(em, call, currents, now));
  return currents.map((current) => {
    const restricted = stopped.has(current);
    const { agreementId, agreementRevisionId, agreementRevisionHash } = current;
    const consent = toConsentView(call, current, now);
    const revision = revisions.find(({ objectId }) => objectId === current.id);
    const own = signatures.filter(({ revisionId }) => revisionId === revision?.id);
    return create(ConsentRecordSchema, {
      id: recordIdIn(current),
      subjectId: consent.subjectId,
      agreementId,
      agreementRevisionId,
      agreementRevisionHash,
      // A partner takes this as leave to proceed.
      optIn: isLive(toConsentFacts(current), now) && !(restricted && call.caller.kind === "partner"),
      restricted,
      consent,
      revision,
      signed: own.some(isVerified) && !own.some(({ state }) => state === SignatureState.PENDING),
      etag: formatRecordEtag(current),
    });
  });
}
