import type { ConsentRecord } from "../../../gen/consentd/v1/consent_record_pb.ts";
import { type Revision, type Signature, SignatureState } from "../../../gen/consentd/v1/revision_pb.ts";
import type { Rpc } from "../rpc.ts";
import { formatIso } from "../values.ts";
import { revisionJson } from "./revisions.ts";
import { signatureJson } from "./signatures.ts";
import { linkedRevision, publishedTerms, type Terms, unless, wholeAgreement } from "./terms.ts";

const isVerified = ({ state }: Signature): boolean => state === SignatureState.VERIFIED;

function toState({ signed, revision }: ConsentRecord): string {
  if (signed) return "signed";
  return revision?.signatures.some(isVerified) ? "pending more signatures" : "unsigned";
}

/** Left out of a record that has none, and for a caller that may record answers but not read. */
async function agreementPart(terms: Terms, { agreementId, agreementRevisionId }: ConsentRecord): Promise<object> {
  const found = agreementId && (await unless("INSUFFICIENT_SCOPE", terms.agreement(agreementId, agreementRevisionId)));
  if (!found) return { dataAgreementRevisionHash: "" };
  const revision = await linkedRevision(terms, found.revision);
  return {
    dataAgreement: await wholeAgreement(terms, found),
    dataAgreementRevision: revision,
    dataAgreementRevisionHash: revision.serializedHash,
  };
}

/** The individual is only an id here: their external id is read through the gate. The flat ids are iGrant.io's. */
export async function recordJson(terms: Terms, found: ConsentRecord | undefined): Promise<object> {
  const record = found as ConsentRecord;
  const { id, subjectId, optIn, consent } = record;
  const signature = record.revision?.signatures.findLast((one) => !record.signed || isVerified(one));
  return {
    id,
    ...(await agreementPart(terms, record)),
    individual: subjectId ? { id: subjectId } : undefined,
    optIn,
    restricted: record.restricted || undefined,
    state: toState(record),
    signature: signature && signatureJson(signature),
    dataAgreementId: record.agreementId || undefined,
    dataAgreementRevisionId: record.agreementRevisionId || undefined,
    individualId: subjectId || undefined,
    consentId: consent?.id,
    expireTime: formatIso(consent?.expireTime) || undefined,
  };
}

/** Whoever was not shown a revision's snapshot would not be shown its predecessor's. */
async function findPredecessor(rpc: Rpc, { objectId, number, snapshot }: Revision): Promise<Revision | undefined> {
  if (number === 1 || snapshot === "") return undefined;
  const page = rpc.listConsentRevisions({ id: objectId, skip: number - 2, pageSize: 1 });
  return (await unless("INSUFFICIENT_SCOPE", page))?.revisions[0];
}

export async function recordReply(rpc: Rpc, { consentRecord }: { consentRecord?: ConsentRecord }): Promise<object> {
  const revision = consentRecord?.revision as Revision;
  return {
    consentRecord: await recordJson(publishedTerms(rpc), consentRecord),
    revision: revisionJson(revision, await findPredecessor(rpc, revision), consentRecord?.id),
  };
}
