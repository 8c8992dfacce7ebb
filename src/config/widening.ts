import type { Permission } from "../../gen/consentd/v1/access_pb.ts";
import { type Client, Fallback, type Field, type ResourceType, Role } from "../../gen/consentd/v1/catalog_pb.ts";
import { excessOver } from "../catalog/excess.ts";
import { limits } from "../common/limits.ts";
import { type Catalog, findLegalBasisEnd, hasLegalBasis } from "../core/catalog.ts";
import { difference, noFields } from "../decision/fields.ts";
import { toPermissionFacts } from "../decision/terms.ts";
import type { ConfigItem, ConfigKind } from "./stored.ts";

// Says which changes may widen access. A field or a kind that is not listed here always may, so a new one is marked
// until someone has thought about it.

type Test<Item> = (before: Item, after: Item, catalog: Catalog) => boolean;
type Tests<Item> = { [_ in keyof Item]?: Test<Item> };

const never = (): boolean => false;

function adds<T>(before: T[], after: T[]): boolean {
  return after.some((value) => !before.includes(value));
}

/** For a list that sets no bound when it is empty. */
function loosens<T>(before: T[], after: T[], exceeds: (before: T[], after: T[]) => boolean): boolean {
  return before.length > 0 && (after.length === 0 || exceeds(before, after));
}

function addsFields(before: { fields: Field[] }, after: { fields: Field[] }): boolean {
  return after.fields.length > before.fields.length;
}

function exceeds(catalog: Catalog, before: Permission[], after: Permission[]): boolean {
  const bounds = before.map(toPermissionFacts);
  return after.some((permission) => {
    // No purpose means all of them, which only a bound with none covers.
    const purposes = permission.purposes.length > 0 ? permission.purposes : ["*"];
    return excessOver(catalog, bounds, { ...permission, purposes }) !== undefined;
  });
}

function widensScopes(before: ResourceType, after: ResourceType, catalog: Catalog): boolean {
  const tree = catalog.types.get(after.id)?.fields;
  return after.scopes.some(({ name, fields }) => {
    const old = before.scopes.find((scope) => scope.name === name)?.fields;
    return !tree || difference(tree.toSet(fields?.paths ?? []), tree.toSet(old?.paths ?? [])) !== noFields;
  });
}

function findRateLimit({ callsPerMinute, role }: Client): number {
  if (callsPerMinute > 0) return callsPerMinute;
  return callsPerMinute === 0 && role !== Role.CONTROLLER ? limits.partnerCallsPerMinute : Infinity;
}

const fieldTests: { [K in ConfigKind]: Tests<ConfigItem<K>> } = {
  organizationTypes: { displayName: never },
  purposes: { displayName: never, description: never },
  extensions: { displayName: never, fields: addsFields },
  resourceTypes: {
    displayName: never,
    fields: addsFields,
    scopes: widensScopes,
    onMissingConsent: (_, after) => after.onMissingConsent !== Fallback.DENY,
  },
  organizations: { displayName: never, url: never, email: never, postalAddress: never },
  clients: {
    displayName: never,
    role: (_, after) => after.role !== Role.PARTNER,
    scopes: (before, after) => adds(before.scopes, after.scopes),
    purposes: (before, after) => adds(before.purposes, after.purposes),
    permissions: (before, after, catalog) =>
      loosens(before.permissions, after.permissions, (a, b) => exceeds(catalog, a, b)),
    legalBasis: (_, after) => hasLegalBasis(after),
    legalBasisReference: (_, after) => hasLegalBasis(after),
    legalBasisExpireTime: (before, after) =>
      (findLegalBasisEnd(after) ?? -Infinity) > (findLegalBasisEnd(before) ?? -Infinity),
    redirectUris: (before, after) => adds(before.redirectUris, after.redirectUris),
    disabled: (_, after) => !after.disabled,
    callsPerMinute: (before, after) => findRateLimit(after) > findRateLimit(before),
  },
  policies: {
    displayName: never,
    version: never,
    language: never,
    dataRetentionDays: (before, after) =>
      (after.dataRetentionDays || Infinity) > (before.dataRetentionDays || Infinity),
  },
  agreements: {
    version: never,
    lifecycle: never,
    dpia: never,
    validityDays: (before, after) => after.validityDays > before.validityDays,
    organizationIds: (before, after) => adds(before.organizationIds, after.organizationIds),
    organizationTypes: (before, after) => adds(before.organizationTypes, after.organizationTypes),
    permissions: (before, after, catalog) => exceeds(catalog, before.permissions, after.permissions),
    active: (_, after) => after.active !== false,
    forgettable: (_, after) => !after.forgettable,
    retained: (_, after) => after.retained,
  },
  webhooks: {
    displayName: never,
    contentType: never,
    eventTypes: (before, after) => loosens(before.eventTypes, after.eventTypes, adds),
    disabled: (_, after) => !after.disabled,
  },
};

/** These give nothing until a client, an agreement or a consent names them. */
const harmlessWhenNew: ConfigKind[] = ["organizationTypes", "purposes", "extensions", "resourceTypes", "policies"];

export function creationWidens(kind: ConfigKind): boolean {
  return !harmlessWhenNew.includes(kind);
}

/** `catalog` is the one after the change. Fields are never removed, so it knows those of both sides. */
export function fieldWidens<K extends ConfigKind>(
  catalog: Catalog,
  kind: K,
  field: string,
  before: ConfigItem<K>,
  after: ConfigItem<K>,
): boolean {
  const tests: Tests<ConfigItem<K>> = fieldTests[kind];
  return tests[field as keyof ConfigItem<K>]?.(before, after, catalog) ?? true;
}
