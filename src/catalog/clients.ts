import { equals } from "@bufbuild/protobuf";
import { z } from "zod";
import { type Permission, PermissionSchema } from "../../gen/consentd/v1/access_pb.ts";
import { type Client, LegalBasis, LegalBasisSchema, Role, RoleSchema } from "../../gen/consentd/v1/catalog_pb.ts";
import { Failure, invalid } from "../common/errors.ts";
import { enumOf, listOf, longText, shortText, validate } from "../common/validate.ts";
import { type Catalog, findLegalBasisEnd, hasLegalBasis } from "../core/catalog.ts";
import type { KindRules } from "./items.ts";
import { checkOrganization } from "./organizations.ts";
import { checkPurposes, lockPermissions, samePermissions } from "./permissions.ts";

const controllerScopes = ["signin:issue", "admin"];
export const apiScopes = [
  "access:check",
  "events:watch",
  "registry:read",
  "registry:write",
  "consent:read",
  "consent:request",
  "consent:create",
  "consent:revoke",
  "audit:read",
  ...controllerScopes,
];

/** RFC 6749, 3.1.2, and RFC 8252, 7.1: an app's own scheme has a dot, which `javascript:` and `data:` do not. */
const redirectUri = z
  .string()
  .max(2048)
  .refine(
    (uri) => /^(https?|[a-z][a-z0-9+-]*\.[a-z0-9+.-]+):[!-~]+$/i.test(uri) && URL.canParse(uri) && !uri.includes("#"),
    "must be an absolute address without a fragment, in http, https or an app's own scheme (com.example.app:)",
  );

const shape = z.object({
  displayName: shortText,
  role: enumOf(RoleSchema),
  scopes: listOf(z.enum(apiScopes, `must be one of ${apiScopes.join(", ")}`)),
  legalBasis: enumOf(LegalBasisSchema),
  legalBasisReference: longText,
  redirectUris: listOf(redirectUri),
  callsPerMinute: z.number().min(-1, "must be a number of calls, 0 for the default, or -1 for no limit"),
});

function checkLegalBasis(client: Client): void {
  if (!hasLegalBasis(client)) return;
  if (client.permissions.length === 0) throw invalid("client.permissions", "a legal basis needs a ceiling");
  if (client.legalBasisReference.trim() === "") {
    throw invalid("client.legal_basis_reference", "a legal basis needs a reference to the law or contract");
  }
}

export function isAdmin(client: Client): boolean {
  return !client.disabled && client.scopes.includes("admin");
}

function checkUpdate(client: Client, stored: Client, catalog: Catalog): void {
  if (client.organizationId !== stored.organizationId) throw invalid("client.organization_id", "cannot change");
  const others = catalog.items.client.values().filter((other) => other.id !== client.id);
  if (isAdmin(stored) && !isAdmin(client) && !others.some(isAdmin)) {
    throw new Failure("ILLEGAL_STATE", "this is the last client with the admin scope: create another first");
  }
}

/** Whether a client may have lost a right. A permission that was rewritten counts as lost. */
function isNarrowed(client: Client, stored: Client): boolean {
  const lost = (list: "scopes" | "purposes" | "redirectUris"): boolean =>
    stored[list].some((item) => !client[list].includes(item));
  const isKept = (old: Permission): boolean => client.permissions.some((one) => equals(PermissionSchema, one, old));
  // No ceiling is the widest.
  const hasLowerCeiling =
    client.permissions.length > 0 && (stored.permissions.length === 0 || !stored.permissions.every(isKept));
  return (
    (client.disabled && !stored.disabled) ||
    (stored.role === Role.CONTROLLER && client.role !== Role.CONTROLLER) ||
    (findLegalBasisEnd(client) ?? 0) < (findLegalBasisEnd(stored) ?? 0) ||
    hasLowerCeiling ||
    lost("scopes") ||
    lost("purposes") ||
    lost("redirectUris")
  );
}

export const clients: KindRules<"client"> = {
  kind: "client",
  prepare(client, stored, catalog) {
    validate(shape, client, "client");
    if (stored) checkUpdate(client, stored, catalog);
    checkOrganization(catalog, client.organizationId, "client.organization_id");
    client.displayName ||= client.id;
    client.role ||= Role.PARTNER;
    client.legalBasis ||= LegalBasis.CONSENT;
    client.scopes = [...new Set(client.scopes)];
    const reserved = client.scopes.find((scope) => controllerScopes.includes(scope));
    if (reserved && client.role !== Role.CONTROLLER)
      throw invalid("client.scopes", `${reserved} is for controllers only`);
    client.purposes = checkPurposes(catalog, client.purposes, "client.purposes");
    // A ceiling that was not touched stays as it was locked, however its scopes have grown since.
    if (!stored || !samePermissions(client.permissions, stored.permissions)) {
      client.permissions = lockPermissions(catalog, client.permissions, "client.permissions", "ceiling");
    }
    checkLegalBasis(client);
  },
  describeEvent: (client, stored) => ({
    eventType: "EVENT_TYPE_CLIENT_CHANGED",
    audience: { organizationIds: [client.organizationId] },
    clientChange: {
      narrowed: isNarrowed(client, stored) || undefined,
      enabled: (stored.disabled && !client.disabled) || undefined,
    },
  }),
};

/** For a revision that comes with the end of the client's secrets. */
export const rotatedClients: KindRules<"client"> = {
  ...clients,
  describeEvent(client, stored) {
    const event = clients.describeEvent(client, stored);
    return { ...event, clientChange: { ...event.clientChange, rotated: true } };
  },
};
