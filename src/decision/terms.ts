import type { Permission } from "../../gen/consentd/v1/access_pb.ts";
import { type Consent, ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import { toMs } from "../common/time.ts";
import type { Allowance, Grant, Status, Terms } from "./facts.ts";

export function allowanceOf({ resourceType, operation, purposes, grantedMask }: Permission): Allowance {
  return { resourceType, operation, purposes, fields: grantedMask?.paths ?? [] };
}

export function termsOf({ organizationIds, organizationTypes, permissions }: Consent): Terms {
  return { organizationIds, organizationTypes, permissions: permissions.map(allowanceOf) };
}

export function isRefusal(consent: Consent): boolean {
  return consent.state === ConsentState.REFUSED;
}

function statusOf(consent: Consent): Status {
  if (consent.invalidation) return "invalidated";
  if (consent.revocation || consent.state === ConsentState.REVOKED) return "revoked";
  return isRefusal(consent) ? "refused" : "given";
}

/** Reduces a stored consent, or any revision of one, to what the evaluator reads. */
export function grantOf(consent: Consent): Grant {
  return {
    id: consent.id,
    terms: termsOf(consent),
    status: statusOf(consent),
    start: toMs(consent.effectiveTime) ?? 0,
    end: toMs(consent.revocation?.time ?? consent.expireTime) ?? 0,
  };
}
