import type { EntityManager } from "@mikro-orm/postgresql";
import { Operation } from "../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { Failure } from "../common/errors.ts";
import { toMs } from "../common/time.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Change } from "../core/change.ts";
import type { ClientFacts, Recipient, RestrictionFacts } from "../decision/facts.ts";
import { covers } from "../decision/matching.ts";
import { coversRecipient, coversUse, listUses } from "../decision/restrictions.ts";
import { isRefusal, toConsentFacts } from "../decision/terms.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";
import { withStandIns } from "./restrictions/effect.ts";
import { listHolding } from "./restrictions/store.ts";
import { loadConsents, recipientKeys } from "./store.ts";

/** Whether some organization is a recipient of both, by name or by type. */
export function shareRecipient(catalog: Catalog, a: Consent, b: Consent): boolean {
  const namesSameRecipient = (named: Consent, other: Consent): boolean =>
    named.organizationIds.some((organizationId) =>
      covers(other, { organizationId, organizationType: catalog.items.organization.get(organizationId)?.type ?? "" }),
    );
  return (
    namesSameRecipient(a, b) ||
    namesSameRecipient(b, a) ||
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

/** Whether it is the subject's no, as against a recipient's giving up. */
export function isSubjectsNo(consent: Consent): boolean {
  return withdrawalTime(consent) !== undefined && !consent.revocation?.givenUp;
}

/** All the subject's consents that could make this one late paperwork. The rest, of which there may be thousands, are not read. */
export function endedSinceGiven(em: EntityManager, { subjectId, givenTime }: Consent): Promise<Consent[]> {
  return loadConsents(em, subjectId, {
    status: { $ne: "given" },
    endTime: { $gte: new Date(toMs(givenTime) ?? 0) },
  });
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

/** Whether an opt-out covers any part of a consent for this recipient, whichever of the two is later. */
export function hasOptedOut(holding: RestrictionFacts[], recipient: Recipient, consent: Consent): boolean {
  const uses = listUses(withStandIns(toConsentFacts(consent)));
  return holding.some(
    (one) => !one.block && coversRecipient(one, recipient) && uses.some((use) => coversUse(one, use)),
  );
}

/**
 * A partner's own word cannot overrule the subject's no. Only the subject or a controller can record a change of mind.
 * No consent outranks a block, so blocks are not looked at, and the error reveals none.
 */
export async function checkNotWithdrawnFrom(
  { em, now }: Change,
  clientFacts: ClientFacts,
  subject: SubjectRow,
  consent: Consent,
): Promise<void> {
  const keys = recipientKeys({
    organizationIds: [clientFacts.organizationId],
    organizationTypes: [clientFacts.organizationType],
  });
  const ended = await loadConsents(em, subject.id, { status: { $ne: "given" }, recipients: { $overlap: keys } });
  if (hasOptedOut(listHolding(subject, now), clientFacts, consent) || ended.some(isSubjectsNo)) {
    throw new Failure(
      "CONSENT_WITHDRAWN",
      "the subject has withdrawn from this organization or refused it; send a consent request instead",
    );
  }
}
