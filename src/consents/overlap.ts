import { Operation } from "../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import type { Catalog } from "../access/catalog.ts";
import { Failure } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import type { Party } from "../decision/facts.ts";
import { covers } from "../decision/matching.ts";
import { isRefusal } from "./store.ts";

/** Whether some organization is a recipient of both, by name or by type. */
export function shareRecipient(catalog: Catalog, a: Consent, b: Consent): boolean {
  const namesRecipientOf = (named: Consent, other: Consent): boolean =>
    named.organizationIds.some((organizationId) =>
      covers(other, { organizationId, organizationType: catalog.items.organization.get(organizationId)?.type ?? "" }),
    );
  return (
    namesRecipientOf(a, b) ||
    namesRecipientOf(b, a) ||
    a.organizationTypes.some((type) => b.organizationTypes.includes(type))
  );
}

function sharePermission(a: Consent, b: Consent): boolean {
  return a.permissions.some((one) =>
    b.permissions.some(
      (other) =>
        one.resourceType === other.resourceType &&
        one.operation === other.operation &&
        (one.operation === Operation.PROVIDE || one.purposes.some((purpose) => other.purposes.includes(purpose))),
    ),
  );
}

/** A consent with no permissions is about its agreement and nothing else. */
function isSameMatter(catalog: Catalog, consent: Consent, other: Consent): boolean {
  if (consent.permissions.length === 0) return consent.agreementId === other.agreementId;
  return shareRecipient(catalog, consent, other) && sharePermission(consent, other);
}

/** When a consent was revoked or refused. A revocation counts even if the consent was invalidated afterwards. */
function withdrawalTime(consent: Consent): number | undefined {
  if (consent.revocation) return toMs(consent.revocation.time);
  return isRefusal(consent) && !consent.invalidation ? toMs(consent.effectiveTime) : undefined;
}

/** Whether the same thing was revoked or refused when this consent was given, or later. */
export function isWithdrawnSinceGiven(catalog: Catalog, consent: Consent, others: Consent[]): boolean {
  const given = toMs(consent.givenTime) ?? 0;
  return others.some((other) => given <= (withdrawalTime(other) ?? -Infinity) && isSameMatter(catalog, consent, other));
}

/** A form that was signed before a withdrawal, and entered after it, must not undo it. */
export function checkNotLatePaperwork(catalog: Catalog, consent: Consent, others: Consent[], field: string): void {
  if (isWithdrawnSinceGiven(catalog, consent, others)) {
    const message = `${field}: is not after a revocation or refusal for the same recipient, resource type and purpose`;
    throw new Failure("CONSENT_WITHDRAWN", message, { field });
  }
}

/** A partner's own word cannot overrule the subject's no. Only the subject or a controller can record a change of mind. */
export function checkNotWithdrawnFrom(party: Party, others: Consent[]): void {
  if (
    others.some((other) => covers(other, party) && withdrawalTime(other) !== undefined && !other.revocation?.givenUp)
  ) {
    throw new Failure(
      "CONSENT_WITHDRAWN",
      "the subject has withdrawn from this organization or refused it; send a consent request instead",
    );
  }
}
