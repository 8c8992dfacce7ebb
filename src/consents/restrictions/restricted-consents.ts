import { create } from "@bufbuild/protobuf";
import { type RestrictedConsent, RestrictedConsentSchema } from "../../../gen/consentd/v1/restriction_pb.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { SubjectFacts } from "../../decision/facts.ts";
import { listAccess } from "./effect.ts";

/** A subject's consents, active or scheduled, that restrictions hold back, each with those that do. */
export function findRestrictedConsents(catalog: Catalog, subject: SubjectFacts, now: number): RestrictedConsent[] {
  const { consents, restrictions } = subject;
  if (!restrictions) return [];
  return consents.flatMap((consent) => {
    const stops = listAccess(catalog, restrictions, consent, now).map(({ stopping }) => stopping);
    const restrictionIds = [...new Set(stops.flat().map(({ id }) => id))];
    if (restrictionIds.length === 0) return [];
    const partly = stops.some((stopping) => stopping.length === 0);
    return create(RestrictedConsentSchema, { consentId: consent.id, restrictionIds, partly });
  });
}
