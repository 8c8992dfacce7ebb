import { uuidPattern } from "../../common/uuid.ts";

type Json = Record<string, unknown>;

/**
 * The fields of a stored message that are ids, codes, times and terms, which SQL reads and updates. It lists what stays
 * clear, so that a field that is added later is encrypted until it is listed.
 */
const clearFields = new Set(
  `id subjectId delegationId clientId campaignId consentId renewedConsentId consentRequestId consentRecordId revisionId
   agreementId agreementRevisionId agreementRevisionHash objectType objectId predecessorHash number revision etag
   organizationIds organizationTypes exceptOrganizationIds permissions purposes resourceTypes consentDuration
   state kind relationship collectionMethod givenUp partlyAccepted erased counts renewal requester creator actor
   time givenTime effectiveTime expireTime createTime updateTime closeTime signTime`.split(/\s+/),
);

/** Messages whose own fields are sorted in the same way. `data` is a revision's. */
const nestedFields = new Set(["data", "delegate", "revocation", "invalidation", "lifting", "ending"]);

function isClear(name: string, value: unknown): boolean {
  if (name === "subject") return uuidPattern.test(String(value));
  if (name === "signerRole") return value === "individual" || value === "delegate";
  return clearFields.has(name);
}

function isObject(value: unknown): value is Json {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A message's JSON as what may stay clear, and the rest, if there is any. */
export function splitPersonal(message: Json): { clear: Json; personal: Json | undefined } {
  const clear: Json = {};
  const personal: Json = {};
  for (const [name, value] of Object.entries(message)) {
    if (value === undefined) continue;
    if (nestedFields.has(name) && isObject(value)) {
      const parts = splitPersonal(value);
      clear[name] = parts.clear;
      if (parts.personal) personal[name] = parts.personal;
    } else (isClear(name, value) ? clear : personal)[name] = value;
  }
  return { clear, personal: Object.keys(personal).length > 0 ? personal : undefined };
}

export function joinPersonal(clear: Json, personal: Json): Json {
  const whole = { ...clear };
  for (const [name, value] of Object.entries(personal)) {
    const other = clear[name];
    whole[name] = isObject(other) && isObject(value) ? joinPersonal(other, value) : value;
  }
  return whole;
}
