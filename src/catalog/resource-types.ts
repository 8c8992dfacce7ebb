import { create, equals } from "@bufbuild/protobuf";
import { z } from "zod";
import {
  Fallback,
  FallbackSchema,
  FieldSchema,
  FieldType,
  type ResourceType,
  ResourceTypeSchema,
  ScopeSchema,
} from "../../gen/consentd/v1/catalog_pb.ts";
import { invalid } from "../common/errors.ts";
import { code, enumOf, listOf, shortText, validate } from "../common/validate.ts";
import { individualType, toTypeRules } from "../decision/type-rules.ts";
import { checkDeclaredFields, checkUnique, fieldName } from "./fields.ts";
import { catalogChanged, type KindRules } from "./items.ts";
import { grantableFields } from "./permissions.ts";

const basic = ["identifier", "active", "name"];
const demographic = [...basic, "birth_date", "gender"];
const contact = [...demographic, "telecom", "address"];

export const builtInIndividual: ResourceType = create(ResourceTypeSchema, {
  id: individualType,
  displayName: "Personal details",
  fields: (
    [
      ["identifier", FieldType.LIST, "Identity numbers"],
      ["active", FieldType.BOOLEAN, "Whether the registration is active"],
      ["name", FieldType.OBJECT, "Name"],
      ["birth_date", FieldType.DATE, "Date of birth"],
      ["gender", FieldType.STRING, "Gender"],
      ["telecom", FieldType.LIST, "Phone and email"],
      ["address", FieldType.LIST, "Address"],
      ["photo", FieldType.STRING, "Photo"],
    ] as const
  ).map(([name, type, displayName]) => create(FieldSchema, { name, type, displayName })),
  scopes: Object.entries({ basic, demographic, contact }).map(([name, paths]) =>
    create(ScopeSchema, { name, fields: { paths } }),
  ),
  onMissingConsent: Fallback.MINIMAL,
});

/** `full` and `custom` are worked out, and `provide` is how an OAuth scope asks to write. */
const reservedScopes = ["full", "custom", "provide"];

const shape = z.object({
  displayName: shortText,
  onMissingConsent: enumOf(FallbackSchema),
  scopes: listOf(
    z.object({ name: code.refine((name) => !reservedScopes.includes(name), `cannot be ${reservedScopes.join(", ")}`) }),
  ),
});

function prepareIndividual(type: ResourceType): void {
  if (type.fields.length !== builtInIndividual.fields.length) {
    throw invalid("resource_type.fields", "those of individual are fixed; declare an extension instead");
  }
  for (const builtIn of builtInIndividual.scopes.toReversed()) {
    const sent = type.scopes.find((scope) => scope.name === builtIn.name);
    if (!sent) type.scopes.unshift(builtIn);
    else if (!equals(ScopeSchema, sent, builtIn))
      throw invalid("resource_type.scopes", `"${builtIn.name}" is built in, and cannot change`);
  }
  type.onMissingConsent ||= Fallback.MINIMAL;
}

function prepareRecordType(type: ResourceType): void {
  if (type.fields.length === 0) throw invalid("resource_type.fields", "needs at least one field");
  if (type.onMissingConsent === Fallback.MINIMAL)
    throw invalid("resource_type.on_missing_consent", "can be minimal only for individual");
  type.onMissingConsent = Fallback.DENY;
}

export const resourceTypes: KindRules<"resource_type"> = {
  kind: "resource_type",
  prepare(type, stored, catalog) {
    validate(shape, type, "resource_type");
    checkDeclaredFields(type.fields, stored?.fields ?? [], "resource_type.fields");
    checkUnique(
      type.scopes.map(({ name }) => name),
      "resource_type.scopes",
    );
    const rules = toTypeRules(type, [...catalog.items.extension.values()]);
    for (const [i, { fields }] of type.scopes.entries()) {
      const field = `resource_type.scopes[${i}].fields`;
      if (!fields?.paths.length) throw invalid(field, "needs at least one field");
      grantableFields(rules, fields.paths, field);
    }
    if (type.id === individualType) prepareIndividual(type);
    else prepareRecordType(type);
    type.displayName ||= type.id;
  },
  describeEvent: catalogChanged,
};

export const extensions: KindRules<"extension"> = {
  kind: "extension",
  prepare(extension, stored) {
    validate(z.object({ id: fieldName, displayName: shortText }), extension, "extension");
    checkDeclaredFields(extension.fields, stored?.fields ?? [], "extension.fields");
    // Its data may hold any keys, which a grant of all the new fields would release along with them.
    if (stored?.fields.length === 0 && extension.fields.length > 0) {
      throw invalid("extension.fields", "an extension that was created without fields cannot be given any");
    }
    extension.displayName ||= extension.id;
  },
  describeEvent: catalogChanged,
};
