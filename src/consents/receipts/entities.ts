import type { Organization } from "../../../gen/consentd/v1/catalog_pb.ts";
import { type Node, notStated, type ReceiptFacts } from "./facts.ts";

export const operator = "operator";

type Details = Partial<Pick<Organization, "id" | "displayName" | "url" | "email" | "postalAddress">>;

/** The profile requires a name, an identifier, a contact point and a postal address of everyone but the subject. */
function describeEntity({ portalUrl }: ReceiptFacts, type: string, details: Details): Node {
  const { id, displayName, url, email, postalAddress } = details;
  const contact =
    url || email
      ? { "schema:url": url || undefined, "schema:email": email || undefined }
      : { ...notStated("schema:ContactPoint"), "schema:contactType": "the registry's portal", "schema:url": portalUrl };
  return {
    "@type": type,
    "dpv:hasIdentifier": id,
    "dpv:hasName": displayName || id,
    "dpv:hasContact": url || undefined,
    "schema:contactPoint": { "@type": "schema:ContactPoint", ...contact },
    "schema:address": postalAddress
      ? { "@type": "schema:PostalAddress", "schema:streetAddress": postalAddress }
      : notStated("schema:PostalAddress"),
  };
}

export function describeOrganization(facts: ReceiptFacts, id: string, type: string): Node {
  return describeEntity(facts, type, facts.catalog.items.organization.get(id) ?? { id });
}

export function describeController(facts: ReceiptFacts): Node {
  const type = "dpv:DataController";
  if (!facts.agreement?.controller) return describeOrganization(facts, operator, type);
  const { id, displayName, url } = facts.agreement.controller;
  // Its id may be another system's, so the id alone does not show that it is this organization.
  const found = facts.catalog.items.organization.get(id);
  const known = found?.displayName === displayName ? found : undefined;
  return describeEntity(facts, type, { ...known, id: id || url || displayName, displayName, url: url || known?.url });
}

/** A type of organization is a category of recipient, which has no address. */
export function describeRecipients(facts: ReceiptFacts): Node[] {
  const { catalog, consent } = facts;
  const type = "dpv:Recipient";
  const byType = consent.organizationTypes.map((id) => ({
    "@type": type,
    "consentd:organizationType": id,
    "dct:title": catalog.items.organization_type.get(id)?.displayName,
  }));
  const recipients = [...consent.organizationIds.map((id) => describeOrganization(facts, id, type)), ...byType];
  return recipients.length > 0 ? recipients : [notStated(type)];
}
