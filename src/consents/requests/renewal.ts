import type { Permission } from "../../../gen/consentd/v1/access_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { Failure } from "../../common/errors.ts";
import type { Change } from "../../core/change.ts";
import { toConsentFacts } from "../../decision/terms.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { endedSinceGiven, isWithdrawnSinceGiven } from "../overlap.ts";
import { wouldUndoOptOut } from "../restrictions/effect.ts";
import { listHolding } from "../restrictions/store.ts";
import { loadConsents } from "../store.ts";
import { areSame } from "./repeats.ts";
import type { StoredRequest } from "./store.ts";

/**
 * For a request that asks to renew a consent: that consent, if this yes gives it a later end and changes nothing else.
 * Any other yes is a new consent, which starts at once. Throws if the person has said no since they gave the old one.
 */
export async function findRenewedConsent(
  { em, now, catalog }: Change,
  subject: SubjectRow,
  request: StoredRequest,
  permissions: Permission[],
  end: number,
): Promise<Consent | undefined> {
  const { organizationId } = request.requester;
  const [consent] = await loadConsents(em, subject.id, { id: request.renewedConsentId, status: "given" });
  // The consent may cover others too, and a no to one of them is no answer to this organization.
  const accepted = consent && { ...consent, organizationIds: [organizationId], organizationTypes: [], permissions };
  if (
    !accepted ||
    isWithdrawnSinceGiven(catalog, accepted, await endedSinceGiven(em, accepted)) ||
    wouldUndoOptOut(catalog, listHolding(subject, now), toConsentFacts(accepted), now)
  ) {
    throw new Failure(
      "CONSENT_WITHDRAWN",
      "the consent that this request would renew has been withdrawn; record a new consent",
    );
  }
  const hasSameTerms =
    consent.organizationIds.join() === organizationId &&
    ["", request.usageStatement].includes(consent.usageStatement) &&
    areSame(consent.permissions, permissions);
  return hasSameTerms && toConsentFacts(consent).end < end ? consent : undefined;
}
