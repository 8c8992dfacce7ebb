import { Operation, type Permission } from "../../gen/consentd/v1/access_pb.ts";
import type { Catalog } from "../core/catalog.ts";
import type { PermissionFacts } from "../decision/facts.ts";
import { difference, noFields } from "../decision/fields.ts";
import { parseResourceType } from "../gate/check-input.ts";

/**
 * What a locked permission holds beyond some bounds, in words; undefined if nothing. Each purpose is matched on its
 * own, as the evaluator matches it, so fields that are allowed for one are never borrowed for another. As in a ceiling,
 * a bound that lists no purpose has them all.
 */
export function excessOver(
  catalog: Catalog,
  bounds: readonly PermissionFacts[],
  permission: Permission,
): string | undefined {
  const { resourceType, operation } = permission;
  const { fields } = parseResourceType(catalog, resourceType, "resource_type");
  const wanted = fields.toSet(permission.grantedMask?.paths ?? []);
  const fitting = bounds.filter((bound) => bound.resourceType === resourceType && bound.operation === operation);

  for (const purpose of operation === Operation.PROVIDE ? [""] : permission.purposes) {
    const matching = fitting.filter(({ purposes }) => purposes.length === 0 || purposes.includes(purpose));
    const excess = difference(wanted, fields.toSet(matching.flatMap((bound) => bound.fields)));
    if (excess === noFields) continue;
    const what = `${fields.toPaths(excess).slice(0, 20).join(", ")} of ${resourceType}`;
    return purpose === "" ? `providing ${what}` : `${what} for ${purpose}`;
  }
  return undefined;
}
