import type { Permission } from "../../gen/consentd/v1/access_pb.ts";
import { type Consent, ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import type { RestrictionTerms } from "../../gen/consentd/v1/restriction_pb.ts";
import { toMs } from "../common/time.ts";
import type { ConsentFacts, PermissionFacts, RestrictionFacts, Status, Terms } from "./facts.ts";

export function toPermissionFacts({ resourceType, operation, purposes, grantedMask }: Permission): PermissionFacts {
  return { resourceType, operation, purposes, fields: grantedMask?.paths ?? [] };
}

export function toTerms({ organizationIds, organizationTypes, permissions }: Consent): Terms {
  return { organizationIds, organizationTypes, permissions: permissions.map(toPermissionFacts) };
}

export function isRefusal(consent: Consent): boolean {
  return consent.state === ConsentState.REFUSED;
}

function toStatus(consent: Consent): Status {
  if (consent.invalidation) return "invalidated";
  if (consent.revocation || consent.state === ConsentState.REVOKED) return "revoked";
  return isRefusal(consent) ? "refused" : "given";
}

/** Reduces a stored consent, or any revision of one, to what the evaluator reads. */
export function toConsentFacts(consent: Consent): ConsentFacts {
  return {
    id: consent.id,
    terms: toTerms(consent),
    status: toStatus(consent),
    start: toMs(consent.effectiveTime) ?? 0,
    end: toMs(consent.revocation?.time ?? consent.expireTime) ?? 0,
    given: toMs(consent.givenTime),
  };
}

export function toRestrictionFacts(id: string, terms: RestrictionTerms): RestrictionFacts {
  const { block, organizationIds, organizationTypes, exceptOrganizationIds, purposes, resourceTypes } = terms;
  const times = { given: toMs(terms.givenTime) ?? 0, end: toMs(terms.expireTime) };
  return { id, block, organizationIds, organizationTypes, exceptOrganizationIds, purposes, resourceTypes, ...times };
}
