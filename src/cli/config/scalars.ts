import { type DescField, fromJson, type JsonValue, ScalarType } from "@bufbuild/protobuf";
import { z } from "zod";

/** What a field must hold, in words, and whether a value does. `source` is the value as it was written. */
interface Expected {
  words: string;
  fits(value: unknown, source: string): boolean;
}

const timestamp = z.iso.datetime({ offset: true });

function decodes({ message }: DescField, value: unknown): boolean {
  try {
    return message !== undefined && fromJson(message, value as JsonValue) !== undefined;
  } catch {
    return false;
  }
}

/** Undefined for a field that holds an object. Nothing is converted, since YAML has already made 123 of `0123`. */
export function findExpected(field: DescField): Expected | undefined {
  if (field.enum) {
    const names = field.enum.values.map(({ name }) => name);
    return { words: `one of ${names.slice(1).join(", ")}`, fits: (value) => names.includes(value as string) };
  }
  switch (field.message?.typeName ?? field.scalar) {
    case "google.protobuf.Timestamp":
      return {
        words: "a time with its zone, such as 2030-01-31T00:00:00Z",
        fits: (value) => timestamp.safeParse(value).success && decodes(field, value),
      };
    case "google.protobuf.FieldMask":
      return {
        words: 'one text of camelCase paths with commas and no spaces, such as "name,birthDate"',
        fits: (value) => typeof value === "string" && !/\s/.test(value) && decodes(field, value),
      };
    case ScalarType.STRING:
      return {
        words: "text; put a number, true or false in quotes",
        fits: (value) => typeof value === "string" && value.isWellFormed(),
      };
    case ScalarType.BOOL:
      return { words: "true or false, without quotes", fits: (value) => typeof value === "boolean" };
    case ScalarType.INT32:
      return {
        words: "a whole number below 2147483648, in plain digits with no leading zero",
        fits: (value, source) => /^-?(0|[1-9]\d*)$/.test(source) && Math.abs(Number(value)) < 2 ** 31,
      };
    default:
      return undefined;
  }
}
