import { isDeepStrictEqual } from "node:util";
import { Operation, type Permission } from "../../../gen/consentd/v1/access_pb.ts";
import { excessOver } from "../../catalog/excess.ts";
import { lockPermissions } from "../../catalog/permissions.ts";
import { invalid } from "../../common/errors.ts";
import type { Catalog } from "../../core/catalog.ts";
import { toPermissionFacts } from "../../decision/terms.ts";

/** A locked permission, written so that locking it again gives the same fields whatever its scope now means. */
export function withExplicitFields(permission: Permission): Permission {
  return { ...permission, scope: "", fields: permission.grantedMask };
}

function namesSameFields(asked: Permission, sent: Permission): boolean {
  return (
    asked.resourceType === sent.resourceType &&
    asked.operation === (sent.operation || Operation.CONSUME) &&
    asked.scope === sent.scope &&
    isDeepStrictEqual(asked.fields?.paths ?? [], sent.fields?.paths ?? [])
  );
}

/** Locks the permissions that a subject chose. One that repeats the request's words means what they meant there. */
export function lockSubset(catalog: Catalog, asked: Permission[], sent: Permission[]): Permission[] {
  const field = "subset.permissions";
  const repeated = sent.map((one) => asked.find((permission) => namesSameFields(permission, one)));
  const meant = sent.map((one, i) =>
    repeated[i] ? { ...withExplicitFields(repeated[i]), purposes: one.purposes } : one,
  );
  const bounds = asked.map(toPermissionFacts);

  return lockPermissions(catalog, meant, field, "consent").map((locked, i) => {
    const excess = excessOver(catalog, bounds, locked);
    if (excess) throw invalid(`${field}[${i}]`, `the request does not ask for ${excess}`);
    return repeated[i] ? { ...repeated[i], purposes: locked.purposes } : locked;
  });
}
