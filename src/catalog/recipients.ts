import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { invalid, quoted } from "../common/errors.ts";
import type { Catalog } from "../core/catalog.ts";
import { checkOrganization, checkOrganizationType } from "./organizations.ts";

interface Recipients {
  organizationIds: string[];
  organizationTypes: string[];
}

/** Checks the recipients of a consent or an agreement. Only terms that allow nothing can do without. */
export function parseRecipients(catalog: Catalog, sent: Recipients, field: string, needed: boolean): Recipients {
  const { organizationIds, organizationTypes } = sent;
  const kinds = [organizationIds, organizationTypes].filter((list) => list.length > 0).length;
  if (kinds === 2 || (kinds === 0 && needed)) {
    throw invalid(`${field}.organization_ids`, "set either this or organization_types, and not both");
  }
  for (const [i, id] of organizationIds.entries()) checkOrganization(catalog, id, `${field}.organization_ids[${i}]`);
  for (const [i, id] of organizationTypes.entries())
    checkOrganizationType(catalog, id, `${field}.organization_types[${i}]`);
  return { organizationIds: [...new Set(organizationIds)], organizationTypes: [...new Set(organizationTypes)] };
}

/** A program often knows its own client id, and not its organization's. */
export function withGrantee({ items }: Catalog, sent: Consent, grantee: string): Consent {
  if (grantee === "") return sent;
  if (sent.organizationIds.length + sent.organizationTypes.length > 0) {
    throw invalid("grantee", "set either this or the consent's recipients, and not both");
  }
  const id = items.organization.has(grantee) ? grantee : items.client.get(grantee)?.organizationId;
  if (!id) throw invalid("grantee", `there is no organization or client${quoted(grantee)}`);
  return { ...sent, organizationIds: [id] };
}
