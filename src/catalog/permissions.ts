import { create, equals } from "@bufbuild/protobuf";
import { Operation, type Permission, PermissionSchema } from "../../gen/consentd/v1/access_pb.ts";
import { invalid, overLimit, quoted } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import type { Catalog } from "../core/catalog.ts";
import type { TypeRules } from "../decision/facts.ts";
import { type FieldSet, noFields, union } from "../decision/fields.ts";
import { individualType } from "../decision/type-rules.ts";
import { checkPurpose, parseFields, parseOperation, parseResourceType } from "../gate/check-input.ts";

/** Fields as a permission or a scope may name them. */
export function grantableFields(type: TypeRules, paths: readonly string[], field: string): FieldSet {
  if (type.id === individualType && paths.includes("extension")) {
    throw invalid(field, 'cannot name the bare "extension"; name each one, as in "extension.farmer"');
  }
  return parseFields(type, paths, field);
}

export function checkPurposes(catalog: Catalog, purposes: string[], field: string): string[] {
  if (purposes.length > limits.list) throw overLimit(field, limits.list, "items");
  for (const [i, purpose] of purposes.entries()) checkPurpose(catalog, purpose, `${field}[${i}]`);
  return [...new Set(purposes)];
}

function lockPermission(catalog: Catalog, sent: Permission, field: string, use: "consent" | "ceiling"): Permission {
  const type = parseResourceType(catalog, sent.resourceType, `${field}.resource_type`);
  const operation = parseOperation(sent.operation, `${field}.operation`);
  const purposes = checkPurposes(catalog, sent.purposes, `${field}.purposes`);
  if (operation === Operation.PROVIDE && purposes.length > 0) {
    throw invalid(`${field}.purposes`, "must be empty: providing has no purpose");
  }
  if (operation === Operation.CONSUME && purposes.length === 0 && use === "consent") {
    throw invalid(`${field}.purposes`, "needs at least one purpose to consume");
  }

  const { scope, fields } = sent;
  // `custom` is what an answer calls a list of fields, so it is accepted back.
  const scoped = scope === "" || scope === "custom" ? noFields : type.scopes.get(scope);
  if (scoped === undefined) {
    throw invalid(
      `${field}.scope`,
      `${type.id} has no scope${quoted(scope)}; it has ${[...type.scopes.keys()].join(", ")}`,
    );
  }
  const granted = union(scoped, grantableFields(type, fields?.paths ?? [], `${field}.fields`));
  if (granted === noFields) throw invalid(`${field}.scope`, 'a permission needs a scope, such as "full", or fields');
  const grantedMask = { paths: type.fields.toLockedPaths(granted) };
  return create(PermissionSchema, { resourceType: type.id, operation, purposes, scope, fields, grantedMask });
}

/** Checks permissions and resolves their scopes to fields, so that nothing declared later can widen them. */
export function lockPermissions(
  catalog: Catalog,
  sent: Permission[],
  field: string,
  use: "consent" | "ceiling",
): Permission[] {
  if (sent.length > limits.list) throw overLimit(field, limits.list, "items");
  return sent.map((permission, i) => lockPermission(catalog, permission, `${field}[${i}]`, use));
}

export function samePermissions(a: Permission[], b: Permission[]): boolean {
  return a.length === b.length && a.every((permission, i) => equals(PermissionSchema, permission, b[i] as Permission));
}
