import { create } from "@bufbuild/protobuf";
import { Operation, type Permission, PermissionSchema } from "../../gen/consentd/v1/access_pb.ts";
import { lockPermissions } from "../catalog/permissions.ts";
import { Failure } from "../common/errors.ts";
import type { Catalog } from "../core/catalog.ts";

// A permission's fields were locked when it was written, and its scope may mean other fields by now.

/** The same grant, as a list of fields, which means the same in any catalogue. */
function spellOut({ resourceType, operation, purposes, grantedMask }: Permission): Permission {
  return create(PermissionSchema, { resourceType, operation, purposes, fields: grantedMask });
}

function formatPaths(paths: string[] = []): string {
  return paths.toSorted().join();
}

function meansTheSame(catalog: Catalog, stored: Permission): boolean {
  try {
    const [now] = lockPermissions(catalog, [stored], "permissions", "ceiling");
    return formatPaths(now?.grantedMask?.paths) === formatPaths(stored.grantedMask?.paths);
  } catch (error) {
    if (error instanceof Failure) return false; // Its scope has been removed.
    throw error;
  }
}

/** A permission as it must be written today to grant what it does. */
export function exportPermission(catalog: Catalog, stored: Permission): Permission {
  return meansTheSame(catalog, stored) ? stored : spellOut(stored);
}

function formatTerms({ resourceType, operation, purposes, scope, fields }: Permission): string {
  const paths = formatPaths(fields?.paths);
  return JSON.stringify([resourceType, operation || Operation.CONSUME, [...new Set(purposes)].sort(), scope, paths]);
}

/** The stored permissions, if the sent ones only repeat them, as they were written or as they are exported. */
export function keepLocks(sent: Permission[], stored: Permission[] = []): Permission[] {
  const repeats = (a: Permission, b: Permission): boolean => [b, spellOut(b)].map(formatTerms).includes(formatTerms(a));
  const same =
    sent.length === stored.length &&
    sent.every((a) => stored.some((b) => repeats(a, b))) &&
    stored.every((b) => sent.some((a) => repeats(a, b)));
  // Without its mask, no permission passes for one that is already locked.
  return same ? stored : sent.map((permission) => ({ ...permission, grantedMask: undefined }));
}

/** Whether a sent permission reads as other fields than those that the stored one, which it repeats, grants. */
export function isMisleading(catalog: Catalog, sent: Permission, stored: Permission[]): boolean {
  return stored.some((one) => formatTerms(one) === formatTerms(sent) && !meansTheSame(catalog, one));
}
