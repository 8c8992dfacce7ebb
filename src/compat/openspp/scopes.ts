import { create } from "@bufbuild/protobuf";
import { z } from "zod";
import { Operation, type Permission, PermissionSchema } from "../../../gen/consentd/v1/access_pb.ts";
import { invalid } from "../../common/errors.ts";
import { snakeCase } from "../../common/validate.ts";
import { individualType } from "../../decision/type-rules.ts";
import { optional, text } from "./input.ts";
import { formatPath } from "./outcome.ts";

const names = optional(z.array(z.string()));

export const scopeShape = z.strictObject({
  resourceType: z.string(),
  operation: optional(z.enum(["consume", "provide"])),
  fieldAccess: z.string(),
  customFields: names,
  includeExtensions: optional(z.boolean()),
  allowedExtensions: names,
  purpose: text,
});
type Scope = z.infer<typeof scopeShape>;

/** `purpose` is the consent's, for a scope that has none of its own. */
export function toPermission(scope: Scope, purpose: string | undefined, field: string): Permission {
  const { includeExtensions, allowedExtensions = [], customFields = [] } = scope;
  if (includeExtensions && allowedExtensions.length === 0) {
    throw invalid(`${field}.allowedExtensions`, "must name each extension that is included");
  }
  const extensions = includeExtensions === false ? [] : allowedExtensions;
  const paths = [...customFields.map(snakeCase), ...extensions.map((id) => `extension.${id}`)];
  const provides = scope.operation === "provide";
  const stated = scope.purpose || (provides ? undefined : purpose);
  return create(PermissionSchema, {
    resourceType: scope.resourceType === "Individual" ? individualType : scope.resourceType,
    operation: provides ? Operation.PROVIDE : Operation.CONSUME,
    purposes: stated ? [stated] : [],
    scope: scope.fieldAccess,
    fields: paths.length > 0 ? { paths } : undefined,
  });
}

function toScope({ resourceType, operation, scope, fields }: Permission, purpose: string | undefined): Scope {
  const paths = fields?.paths ?? [];
  const isWholeExtension = (path: string): boolean => /^extension\.[^.]+$/.test(path);
  const allowedExtensions = paths.filter(isWholeExtension).map((path) => path.slice("extension.".length));
  const customFields = paths.filter((path) => !isWholeExtension(path));
  return {
    resourceType,
    operation: operation === Operation.PROVIDE ? "provide" : undefined,
    fieldAccess: scope || "custom",
    customFields: customFields.length > 0 ? customFields.map(formatPath) : undefined,
    includeExtensions: allowedExtensions.length > 0,
    allowedExtensions,
    purpose,
  };
}

/** A single purpose stands on the consent. With several, there is a scope for each. */
export function toScopes(permissions: Permission[]): { scope: Scope[]; purpose: string | undefined } {
  const purposes = new Set(permissions.flatMap((permission) => permission.purposes));
  const scope = permissions.flatMap((permission) =>
    purposes.size > 1 && permission.purposes.length > 0
      ? permission.purposes.map((purpose) => toScope(permission, purpose))
      : [toScope(permission, undefined)],
  );
  return { scope, purpose: purposes.size === 1 ? [...purposes][0] : undefined };
}
