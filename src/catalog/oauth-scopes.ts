import { create } from "@bufbuild/protobuf";
import { Operation, type Permission, PermissionSchema } from "../../gen/consentd/v1/access_pb.ts";
import { invalid, quoted } from "../common/errors.ts";
import type { Catalog } from "../core/catalog.ts";
import type { ClientFacts } from "../decision/facts.ts";
import { findScopeName } from "../decision/type-rules.ts";

/** Every scope that an authorization can ask for. */
function knownScopes(catalog: Catalog): string[] {
  return [...catalog.types.values()].flatMap(({ id, scopes }) =>
    [...scopes.keys(), "provide"].map((name) => `${id}:${name}`),
  );
}

/** `provide` names no fields, so it asks for all that the client could write. */
function providing({ ceiling }: ClientFacts, resourceType: string): Permission {
  const operation = Operation.PROVIDE;
  const paths = ceiling
    .filter((bound) => bound.resourceType === resourceType && bound.operation === operation)
    .flatMap((bound) => bound.fields);
  const fields = paths.length > 0 ? { fields: { paths } } : { scope: "full" };
  return create(PermissionSchema, { resourceType, operation, ...fields });
}

/** The permissions that a client asks for by these scopes. */
export function permissionsOfScopes(
  catalog: Catalog,
  clientFacts: ClientFacts,
  scopes: string[],
  purpose: string,
): Permission[] {
  const known = new Set(knownScopes(catalog));
  return [...new Set(scopes)].map((scope) => {
    if (!known.has(scope)) {
      throw invalid("scope", `there is no scope${quoted(scope)}; write <type>:<named scope> or <type>:provide`);
    }
    const bar = scope.indexOf(":");
    const [resourceType, name] = [scope.slice(0, bar), scope.slice(bar + 1)];
    if (name === "provide") return providing(clientFacts, resourceType);
    return create(PermissionSchema, { resourceType, operation: Operation.CONSUME, purposes: [purpose], scope: name });
  });
}

function formatScope(catalog: Catalog, { resourceType, operation, scope, fields, grantedMask }: Permission): string {
  if (operation === Operation.PROVIDE) return `${resourceType}:provide`;
  if (scope !== "" && !fields?.paths.length) return `${resourceType}:${scope}`;
  const type = catalog.types.get(resourceType);
  return `${resourceType}:${type ? findScopeName(type, type.fields.toSet(grantedMask?.paths ?? [])) : "custom"}`;
}

/** The scopes of a request's or a consent's permissions. Fields that equal no named scope are `<type>:custom`. */
export function formatScopes(catalog: Catalog, permissions: Permission[]): string[] {
  return [...new Set(permissions.map((permission) => formatScope(catalog, permission)))];
}

/** Those of a request's permissions that the approved scopes name, as the `subset` for AcceptConsentRequest. */
export function approvedPermissions(
  catalog: Catalog,
  asked: Permission[],
  approved: string[],
  field = "approvedScopes",
): Permission[] {
  const offered = formatScopes(catalog, asked);
  const unasked = approved.find((scope) => !offered.includes(scope));
  if (unasked !== undefined) throw invalid(field, `the request does not ask for the scope${quoted(unasked)}`);
  return asked.filter((permission) => approved.includes(formatScope(catalog, permission)));
}
