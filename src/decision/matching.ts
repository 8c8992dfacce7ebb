import { Operation } from "../../gen/consentd/v1/access_pb.ts";
import { ConsentState } from "../../gen/consentd/v1/consent_pb.ts";
import type { CheckInput, ConsentFacts, PermissionFacts, Recipient, Terms } from "./facts.ts";

/** Only a given consent can be active. */
export function stateAt(facts: Pick<ConsentFacts, "status" | "start" | "end">, now: number): ConsentState {
  if (facts.status === "refused") return ConsentState.REFUSED;
  if (facts.status === "invalidated") return ConsentState.INVALIDATED;
  if (facts.status !== "given") return ConsentState.REVOKED;
  if (now < facts.start) return ConsentState.SCHEDULED;
  return now < facts.end ? ConsentState.ACTIVE : ConsentState.EXPIRED;
}

/** Active or scheduled: it gives access now, or will. */
export function isLive(facts: ConsentFacts, now: number): boolean {
  return facts.status === "given" && now < facts.end;
}

export function covers(terms: Omit<Terms, "permissions">, recipient: Recipient): boolean {
  return (
    terms.organizationIds.includes(recipient.organizationId) ||
    terms.organizationTypes.includes(recipient.organizationType)
  );
}

export function fits(permission: PermissionFacts, input: CheckInput): boolean {
  return permission.resourceType === input.type.id && permission.operation === input.operation;
}

export function fitsWithPurpose(permission: PermissionFacts, input: CheckInput): boolean {
  return (
    fits(permission, input) &&
    (permission.operation === Operation.PROVIDE || permission.purposes.includes(input.purpose))
  );
}

/** As for a consent, except that a ceiling's permission that lists no purpose has them all. */
export function fitsCeiling(permission: PermissionFacts, input: CheckInput): boolean {
  return permission.purposes.length === 0 ? fits(permission, input) : fitsWithPurpose(permission, input);
}
