import { clone, type DescMessage, isFieldSet, type MessageShape } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import { invalid, quoted } from "./errors.ts";

/**
 * Replaces top-level fields as AIP-134 has it: no mask means the fields that are set, and `*` all of them.
 * Fields in `ignored` (ids, etags, output-only ones) keep their stored value.
 */
export function applyUpdate<Schema extends DescMessage>(
  schema: Schema,
  stored: MessageShape<Schema>,
  sent: MessageShape<Schema>,
  mask: FieldMask | undefined,
  ignored: readonly string[],
): MessageShape<Schema> {
  const paths = mask?.paths ?? [];
  const unknown = paths.find((path) => path !== "*" && !schema.fields.some((field) => field.name === path));
  if (unknown !== undefined) throw invalid("update_mask", `${schema.name} has no field${quoted(unknown)}`);

  const updated = clone(schema, stored);
  const [from, to] = [reflect(schema, clone(schema, sent)), reflect(schema, updated)];
  for (const field of schema.fields) {
    const named = paths.length === 0 ? isFieldSet(sent, field) : paths.includes("*") || paths.includes(field.name);
    if (!named || ignored.includes(field.name)) continue;
    if (from.isSet(field)) to.set(field, from.get(field));
    else to.clear(field);
  }
  return updated;
}
