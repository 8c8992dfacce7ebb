import { create } from "@bufbuild/protobuf";
import { type RestrictedConsent, RestrictedConsentSchema } from "../../../gen/consentd/v1/restriction_pb.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { ConsentFacts, Recipient, SubjectFacts } from "../../decision/facts.ts";
import { covers, isLive } from "../../decision/matching.ts";
import { findStopping, listUses } from "../../decision/restrictions.ts";

/** The organizations that a consent covers. A type that has none yet is stood for by one with no id. */
function listRecipients(catalog: Catalog, { terms }: ConsentFacts): Recipient[] {
  const known = [...catalog.items.organization.values()]
    .map(({ id, type }) => ({ organizationId: id, organizationType: type }))
    .filter((recipient) => covers(terms, recipient));
  const empty = terms.organizationTypes.filter((type) => !known.some((one) => one.organizationType === type));
  return [...known, ...empty.map((organizationType) => ({ organizationId: "", organizationType }))];
}

/** A subject's consents, active or scheduled, that restrictions hold back. */
export function findRestrictedConsents(catalog: Catalog, subject: SubjectFacts, now: number): RestrictedConsent[] {
  const { consents, restrictions } = subject;
  if (!restrictions) return [];
  return consents.flatMap((consent) => {
    if (!isLive(consent, now)) return [];
    const stops = listRecipients(catalog, consent).flatMap((recipient) =>
      listUses(consent).map((use) => findStopping(restrictions, consent, recipient, use, now)),
    );
    const restrictionIds = [...new Set(stops.flat().map(({ id }) => id))];
    if (restrictionIds.length === 0) return [];
    const partly = stops.some((stopping) => stopping.length === 0);
    return create(RestrictedConsentSchema, { consentId: consent.id, restrictionIds, partly });
  });
}
