import { create } from "@bufbuild/protobuf";
import { type Permission, PermissionSchema } from "../../../../gen/consentd/v1/access_pb.ts";

/** One field for one purpose. Providing has none, which is written as "". */
interface Use extends Pick<Permission, "resourceType" | "operation"> {
  purpose: string;
  path: string;
}

function toUses({ resourceType, operation, purposes, grantedMask }: Permission): Use[] {
  return (grantedMask?.paths ?? []).flatMap((path) =>
    (purposes.length > 0 ? purposes : [""]).map((purpose) => ({ resourceType, operation, purpose, path })),
  );
}

function covers(wide: Use, narrow: Use): boolean {
  return (
    wide.resourceType === narrow.resourceType &&
    wide.operation === narrow.operation &&
    wide.purpose === narrow.purpose &&
    `${narrow.path}.`.startsWith(`${wide.path}.`)
  );
}

function groupBy<T>(items: T[], toKey: (item: T) => unknown[]): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) {
    const key = JSON.stringify(toKey(item));
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return [...groups.values()];
}

function toPermissions(uses: Use[]): Permission[] {
  const distinct = uses.filter(
    (use, i) => !uses.some((other, j) => covers(other, use) && (other.path !== use.path || j < i)),
  );
  const fields = groupBy(distinct, (use) => [use.resourceType, use.operation, use.path]).map((same) => ({
    ...same[0],
    purposes: same.flatMap(({ purpose }) => purpose || []).sort(),
  }));
  return groupBy(fields, (field) => [field.resourceType, field.operation, field.purposes]).map((same) => {
    const { resourceType, operation, purposes } = same[0];
    const grantedMask = { paths: same.map(({ path }) => path) };
    return create(PermissionSchema, { resourceType, operation, purposes, grantedMask });
  });
}

/** Permissions that allow the same, with each field once, under all its purposes. */
export const mergePermissions = (permissions: Permission[]): Permission[] => toPermissions(permissions.flatMap(toUses));

/** What was asked for, and was not given in full. */
export function findWithheld(asked: Permission[], given: Permission[]): Permission[] {
  const granted = given.flatMap(toUses);
  return toPermissions(asked.flatMap(toUses).filter((use) => !granted.some((other) => covers(other, use))));
}

/** What a person can say yes or no to: each purpose by itself, with each of its fields once. */
export function splitByPurpose(permissions: Permission[]): Permission[] {
  const uses = permissions.flatMap(toUses);
  return groupBy(uses, (use) => [use.resourceType, use.operation, use.purpose]).flatMap(toPermissions);
}
