import { type Extension, Fallback, type ResourceType } from "../../gen/consentd/v1/catalog_pb.ts";
import { IndividualSchema } from "../../gen/consentd/v1/individual_pb.ts";
import type { TypeRules } from "./facts.ts";
import { createFieldTree, difference, type FieldNode, type FieldSet } from "./fields.ts";

export const individualType = "individual";

/** The fields of an individual that can be granted: not the id or etag, which are not about the person. */
export const coreFields: readonly FieldNode[] = IndividualSchema.fields
  .filter(({ name }) => !["id", "etag", "extension"].includes(name))
  .map(({ name, message }) => ({ name, children: message?.fields.map((child) => ({ name: child.name })) }));

function extensionNode(extensions: readonly Extension[]): FieldNode {
  const children = extensions.map(({ id, fields }): FieldNode => {
    return fields.length === 0 ? { name: id } : { name: id, children: fields, open: "growing" };
  });
  return { name: "extension", children, open: "named" };
}

export function toTypeRules(type: ResourceType, extensions: readonly Extension[]): TypeRules {
  const isIndividual = type.id === individualType;
  const fields = createFieldTree(isIndividual ? [...coreFields, extensionNode(extensions)] : type.fields);
  const scopes = new Map(type.scopes.map((scope) => [scope.name, fields.toSet(scope.fields?.paths ?? [])]));
  scopes.set("full", isIndividual ? difference(fields.all, fields.toSet(["extension"])) : fields.all);
  return { id: type.id, fields, scopes, minimal: isIndividual && type.onMissingConsent !== Fallback.DENY };
}

export function findScopeName(type: TypeRules, set: FieldSet): string {
  for (const [name, fields] of type.scopes) if (fields === set) return name;
  return "custom";
}
