import { z } from "zod";
import { invalid, quoted } from "../common/errors.ts";
import { orEmpty, required, shortText, validate, webAddress } from "../common/validate.ts";
import type { Catalog } from "../core/catalog.ts";
import { catalogChanged, type KindRules } from "./items.ts";

export function checkOrganizationType(catalog: Catalog, id: string, field: string): void {
  const types = catalog.items.organization_type;
  if (types.has(required(id, field))) return;
  throw invalid(
    field,
    `there is no organization type${quoted(id)}; there are ${[...types.keys()].slice(0, 20).join(", ")}`,
  );
}

export function checkOrganization(catalog: Catalog, id: string, field: string): void {
  if (!catalog.items.organization.has(required(id, field)))
    throw invalid(field, `there is no organization${quoted(id)}`);
}

const organizationShape = z.object({
  displayName: shortText,
  url: orEmpty(webAddress),
  email: orEmpty(shortText.regex(z.regexes.unicodeEmail, "must be an email address")),
  postalAddress: shortText,
});

export const organizations: KindRules<"organization"> = {
  kind: "organization",
  prepare(organization, _stored, catalog) {
    validate(organizationShape, organization, "organization");
    checkOrganizationType(catalog, organization.type, "organization.type");
    organization.displayName ||= organization.id;
  },
  describeEvent: ({ id }) => ({ eventType: "EVENT_TYPE_ORGANIZATION_CHANGED", audience: { organizationIds: [id] } }),
};

export const organizationTypes: KindRules<"organization_type"> = {
  kind: "organization_type",
  prepare(type) {
    if (type.id !== type.id.toLowerCase()) throw invalid("organization_type.id", "must be in lower case");
    validate(shortText, type.displayName, "organization_type.display_name");
    type.displayName ||= type.id;
  },
  describeEvent: catalogChanged,
};
