import type { JsonObject } from "@bufbuild/protobuf";
import { z } from "zod";
import { type Field, FieldType, FieldTypeSchema } from "../../gen/consentd/v1/catalog_pb.ts";
import { invalid, quoted } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { calendarDate, enumOf, listOf, shortText, validate } from "../common/validate.ts";

/** A mask in JSON is camelCase, and only such a name comes back from that unchanged: `line_1` would not. */
export const fieldName = z
  .string()
  .min(1)
  .max(64)
  .regex(/^[a-z][a-z0-9]*(_[a-z][a-z0-9]*)*$/, 'must be lower-case words joined by "_", each starting with a letter');

const fieldsShape = listOf(
  z.object({ name: fieldName, type: enumOf(FieldTypeSchema), displayName: shortText }),
  limits.maskPaths,
);

export function checkUnique(names: string[], field: string): void {
  const twice = names.find((name, i) => names.indexOf(name) !== i);
  if (twice !== undefined) throw invalid(field, `has${quoted(twice) || " a name"} twice`);
}

/** Stored data and locked permissions name fields, so one can be added but never taken away. */
export function checkDeclaredFields(fields: Field[], stored: Field[], field: string): void {
  validate(fieldsShape, fields, field);
  checkUnique(
    fields.map(({ name }) => name),
    field,
  );
  const lost = stored.find(({ name, type }) => !fields.some((kept) => kept.name === name && kept.type === type));
  if (lost) throw invalid(field, `the field "${lost.name}" cannot be removed or given another type`);
}

const valueShapes: Record<number, z.ZodType> = {
  [FieldType.STRING]: z.string("must be text"),
  [FieldType.NUMBER]: z.number("must be a number"),
  [FieldType.BOOLEAN]: z.boolean("must be true or false"),
  [FieldType.DATE]: calendarDate,
  [FieldType.TIMESTAMP]: z.iso.datetime({ offset: true, error: "must be a time, written as 2026-03-15T09:30:00Z" }),
  [FieldType.OBJECT]: z.record(z.string(), z.unknown(), "must be an object"),
  [FieldType.LIST]: z.array(z.unknown(), "must be a list"),
};

/** Refuses a key that is not declared, since no mask could withhold it, and a value of the wrong type. Null fits any. */
export function checkValues(values: JsonObject, declared: readonly Field[], field: string): void {
  for (const [name, value] of Object.entries(values)) {
    const definition = declared.find((candidate) => candidate.name === name);
    if (!definition) {
      const known = declared.slice(0, 20).map((candidate) => candidate.name);
      throw invalid(
        field,
        `has a field${quoted(name)} that is not declared; the declared ones are ${known.join(", ")}`,
      );
    }
    const shape = valueShapes[definition.type];
    if (shape && value !== null) validate(shape, value, `${field}.${name}`);
  }
}
