import { create, ScalarType } from "@bufbuild/protobuf";
import { editJson, editText, pick } from "./values.ts";

// Edits that follow the descriptors, and so reach fields that no sample sets and values that only binary can carry.

const int32s = [0, 1, 2, -1, 1000, 1001, 3_000_000, 2 ** 31 - 1, -(2 ** 31)];
const int64s = [0n, 1n, 2n, -1n, 2n ** 31n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)];
const [yearOne, lastSecond, longest] = [-62_135_596_800n, 253_402_300_799n, 315_576_000_000n];
const nanos = [0, 0, 0, 1, 999_999_999, -1, 2 ** 31 - 1];

function wellKnown({ typeName }, { which, how }) {
  const now = BigInt(Math.floor(Date.now() / 1000));
  const seconds = {
    "google.protobuf.Timestamp": [yearOne, yearOne + 10n ** 9n, -1n, 0n, now - 60n, now + 60n, lastSecond, 2n ** 62n],
    "google.protobuf.Duration": [...int64s, 60n, 86_400n, longest, -longest, lastSecond - now],
  }[typeName];
  return seconds && { seconds: pick(seconds, which), nanos: pick(nanos, how) };
}

function scalarFor(field, old, edit, ids) {
  const { which } = edit;
  if (field.enum) return pick([...field.enum.values.map(({ number }) => number), -1, 99, 2 ** 31 - 1], which);
  if (field.scalar === ScalarType.STRING) return editText(old ?? "", edit, ids, field.name).toWellFormed();
  if (field.scalar === ScalarType.BOOL) return !old;
  if (field.scalar === ScalarType.BYTES) return new Uint8Array(pick([0, 1, 300_000], which));
  if (field.scalar === ScalarType.UINT32) return pick(int32s, which) >>> 0;
  return pick(field.scalar === ScalarType.INT64 ? int64s : int32s, which);
}

function valueFor(field, old, edit, ids) {
  if (!field.message) return scalarFor(field, old, edit, ids);
  if (field.message.typeName === "google.protobuf.Struct") {
    const edited = editJson(old ?? {}, edit, ids);
    return JSON.parse(JSON.stringify(edited?.constructor === Object ? edited : { crop: edited }));
  }
  const known = wellKnown(field.message, edit);
  if (known) return create(field.message, known);
  return editMessage(field.message, create(field.message), { ...edit, where: edit.where >> 8 }, ids);
}

/** Every field of a message, set or not, and of the messages that it holds. */
function slotsOf(schema, message) {
  return schema.fields.flatMap((field) => {
    const isOurs = field.message?.typeName.startsWith("consentd.") && field.fieldKind !== "map";
    const children = isOurs ? [message[field.localName] ?? []].flat() : [];
    return [[message, field], ...children.flatMap((child) => slotsOf(field.message, child))];
  });
}

/** Changes one field in place. */
export function editMessage(schema, root, edit, ids) {
  if (schema.fields.length === 0) return root;
  const [message, field] = pick(slotsOf(schema, root), edit.where);
  const [name, kind] = [field.localName, (edit.how >> 12) % 8];
  const old = message[name];
  const next = (from) => valueFor(field, from, edit, ids);
  if (field.oneof) message[field.oneof.localName] = { case: name, value: next(undefined) };
  else if (kind === 0) message[name] = create(field.parent)[name];
  else if (field.fieldKind === "map")
    message[name] = { [kind < 3 ? edit.text.toWellFormed() : "farmer"]: next(old.farmer) };
  else if (field.fieldKind !== "list") message[name] = next(old);
  else if (kind < 3) message[name] = Array(pick([2, 2, 100, 101], edit.which)).fill(old[0] ?? next(undefined));
  else message[name] = [...(kind < 5 ? old : []), next(old[0])];
  return root;
}
