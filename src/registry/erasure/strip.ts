import type { ConsentJson, EndingJson } from "../../../gen/consentd/v1/consent_pb.ts";

/** Takes something out of a consent, as its row or any of its revisions has it. */
export type Strip = (consent: ConsentJson) => ConsentJson;

/** Ids, codes and times. It lists what stays, so that a field that is added later is erased until it is listed. */
const historyFields: (keyof ConsentJson)[] = [
  "id",
  "subjectId",
  "organizationIds",
  "organizationTypes",
  "permissions",
  "state",
  "givenTime",
  "effectiveTime",
  "expireTime",
  "collectionMethod",
  "creator",
  "createTime",
  "renewal",
  "revision",
  "etag",
  "consentRequestId",
  "agreementId",
  "agreementRevisionId",
  "agreementRevisionHash",
  "consentRecordId",
];

function withoutReason(ending: EndingJson | undefined): EndingJson | undefined {
  return ending && { time: ending.time, actor: ending.actor, givenUp: ending.givenUp };
}

/** The consent without evidence or free text. The evaluator reads it just as it did the whole. */
export const asHistory: Strip = (consent) => ({
  ...Object.fromEntries(historyFields.map((field) => [field, consent[field]])),
  delegate: consent.delegate && { relationship: consent.delegate.relationship },
  revocation: withoutReason(consent.revocation),
  invalidation: withoutReason(consent.invalidation),
});

/** Someone else's consent, without the traces of the delegate who has had these ids. */
export function withoutDelegate(subjectIds: string[]): Strip {
  return (consent) => {
    const { delegate, revocation } = consent;
    if (!delegate?.subject || !subjectIds.includes(delegate.subject)) return consent;
    return {
      ...consent,
      delegate: { relationship: delegate.relationship },
      // Under a delegation they answered in person, so the evidence is their words and their device.
      evidence: delegate.delegationId ? undefined : consent.evidence,
      // Whoever signed in to revoke it may have been the delegate, and the words theirs.
      revocation: revocation?.actor?.subject ? withoutReason(revocation) : revocation,
    };
  };
}
