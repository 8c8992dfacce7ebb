import { type DescField, type DescMessage, ScalarType } from "@bufbuild/protobuf";
import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { malformed, tooDeep } from "../failures.ts";
import { createItemCounter, createList, type ItemCounter, isFreeForm, type List, maxDepth } from "./item-counter.ts";

interface Scan {
  reader: BinaryReader;
  counter: ItemCounter;
  depth: number;
}

/** What each field of one message holds so far. A message that is sent in parts is merged, so its parts share this. */
type Contents = Map<DescField, { list: List; contents: Contents }>;

const wireTypes: Partial<Record<ScalarType, WireType>> = {
  [ScalarType.STRING]: WireType.LengthDelimited,
  [ScalarType.BYTES]: WireType.LengthDelimited,
  [ScalarType.DOUBLE]: WireType.Bit64,
  [ScalarType.FIXED64]: WireType.Bit64,
  [ScalarType.SFIXED64]: WireType.Bit64,
  [ScalarType.FLOAT]: WireType.Bit32,
  [ScalarType.FIXED32]: WireType.Bit32,
  [ScalarType.SFIXED32]: WireType.Bit32,
};

/** An enum has no scalar type. */
function wireTypeFor(scalar: ScalarType | undefined): WireType {
  return (scalar && wireTypes[scalar]) ?? WireType.Varint;
}

// The decoder reads a field by its declared type, whatever the tag says, and lets it run past the end of its message.
// Both are refused here, or it could find lists where this scan saw none.

function readEnd(reader: BinaryReader, wireType: WireType): number {
  if (wireType !== WireType.LengthDelimited) throw malformed();
  const end = reader.uint32() + reader.pos;
  if (end > reader.len) throw malformed();
  return end;
}

function skipScalar(reader: BinaryReader, scalar: ScalarType | undefined, wireType: WireType): void {
  if (wireType !== wireTypeFor(scalar)) throw malformed();
  if (wireType === WireType.LengthDelimited) reader.pos = readEnd(reader, wireType);
  else reader.skip(wireType);
}

/** Inside free-form data, `data` counts every value. */
function scanMessage(scan: Scan, schema: DescMessage, end: number, contents: Contents, data: List | undefined): void {
  const { reader } = scan;
  if (++scan.depth > maxDepth) throw tooDeep();
  while (reader.pos < end) {
    const [number, wireType] = reader.tag();
    const field = schema.fields.find((one) => one.number === number);
    if (!field) reader.skip(wireType, number);
    else if (field.fieldKind === "scalar" || field.fieldKind === "enum") skipScalar(reader, field.scalar, wireType);
    else if (data) scanField(scan, field, wireType, data, contents);
    else {
      const held = contents.get(field) ?? { list: createList(field, scan.depth === 1), contents: new Map() };
      contents.set(field, held);
      // A mask is named as a whole.
      const isNamed = schema.typeName !== "google.protobuf.FieldMask";
      if (isNamed) scan.counter.path.push(field.name);
      // The decoder builds free-form data anew each time that another part of it comes.
      if (field.fieldKind === "message" && isFreeForm(field)) scan.counter.addExcess(held.list, held.list.length);
      scanField(scan, field, wireType, held.list, held.contents);
      if (isNamed) scan.counter.path.pop();
    }
  }
  if (reader.pos !== end) throw malformed();
  scan.depth--;
}

function scanField(scan: Scan, field: DescField, wireType: WireType, list: List, contents: Contents): void {
  const { reader, counter } = scan;
  const data = list.isFreeForm ? list : undefined;
  if (field.fieldKind === "message") {
    scanMessage(scan, field.message, readEnd(reader, wireType), contents, data);
  } else if (field.fieldKind === "map") {
    counter.add(list);
    scanMapEntry(scan, field, readEnd(reader, wireType), list);
  } else if (field.message) {
    counter.add(list);
    if (!data) counter.path.push(list.length - 1);
    scanMessage(scan, field.message, readEnd(reader, wireType), data ? contents : new Map(), data);
    if (!data) counter.path.pop();
  } else if (wireType === wireTypeFor(field.scalar)) {
    counter.add(list);
    skipScalar(reader, field.scalar, wireType);
  } else {
    const packedEnd = readEnd(reader, wireType);
    while (reader.pos < packedEnd) {
      counter.add(list);
      reader.skip(wireTypeFor(field.scalar));
    }
  }
}

function scanMapEntry(scan: Scan, field: DescField & { fieldKind: "map" }, end: number, list: List): void {
  const { reader, counter } = scan;
  let values = 0;
  while (reader.pos < end) {
    const [number, wireType] = reader.tag();
    if (number === 1) skipScalar(reader, field.mapKey, wireType);
    else if (number !== 2) reader.skip(wireType, number);
    else if (!field.message) skipScalar(reader, field.scalar, wireType);
    else {
      if (values++ > 0) counter.addExcess(list, list.length);
      scanMessage(scan, field.message, readEnd(reader, wireType), new Map(), list.isFreeForm ? list : undefined);
    }
  }
  if (reader.pos !== end) throw malformed();
}

/** How many items a binary message's lists and maps hold, found without building them. */
export function countBinaryItems(schema: DescMessage, bytes: Uint8Array): number {
  const scan = { reader: new BinaryReader(bytes), counter: createItemCounter(), depth: 0 };
  scanMessage(scan, schema, bytes.length, new Map(), undefined);
  return scan.counter.items;
}
