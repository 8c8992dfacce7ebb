import { Operation } from "../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import type { Allowance, Grant, Question, Recipient, Terms } from "./facts.ts";

/** Only a given consent can be active. */
export function stateAt(grant: Pick<Grant, "status" | "start" | "end">, now: number): ConsentState {
  if (grant.status === "refused") return ConsentState.REFUSED;
  if (grant.status === "invalidated") return ConsentState.INVALIDATED;
  if (grant.status !== "given") return ConsentState.REVOKED;
  if (now < grant.start) return ConsentState.SCHEDULED;
  return now < grant.end ? ConsentState.ACTIVE : ConsentState.EXPIRED;
}

/** Active or scheduled: it gives access now, or will. */
export function isLive(grant: Grant, now: number): boolean {
  return grant.status === "given" && now < grant.end;
}

export function covers(terms: Omit<Terms, "permissions">, recipient: Recipient): boolean {
  return (
    terms.organizationIds.includes(recipient.organizationId) ||
    terms.organizationTypes.includes(recipient.organizationType)
  );
}

export function fits(permission: Allowance, question: Question): boolean {
  return permission.resourceType === question.type.id && permission.operation === question.operation;
}

export function fitsWithPurpose(permission: Allowance, question: Question): boolean {
  return (
    fits(permission, question) &&
    (permission.operation === Operation.PROVIDE || permission.purposes.includes(question.purpose))
  );
}

/** As for a consent, except that a ceiling's permission that lists no purpose has them all. */
export function fitsCeiling(permission: Allowance, question: Question): boolean {
  return permission.purposes.length === 0 ? fits(permission, question) : fitsWithPurpose(permission, question);
}
