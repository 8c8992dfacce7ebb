import { randomBytes } from "node:crypto";
import type { JsonObject } from "@bufbuild/protobuf";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import { checkValues } from "../../catalog/fields.ts";
import { invalid, overLimit } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { formatEtag } from "../../common/validate.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { TypeRules } from "../../decision/facts.ts";
import type { FieldSet } from "../../decision/fields.ts";
import { parseFields } from "../../gate/check-input.ts";

type Values = Record<string, unknown>;

/** Checks what was sent against the type's fields, and returns those that are set. */
export function parseValues(catalog: Catalog, type: TypeRules, sent: JsonObject): Values {
  checkValues(sent, catalog.items.resource_type.get(type.id)?.fields ?? [], "record.data");
  return Object.fromEntries(Object.entries(sent).filter(([, value]) => value !== null));
}

/** The fields that an update writes (AIP-134). */
export function fieldsToWrite(type: TypeRules, sent: JsonObject, mask: FieldMask | undefined): FieldSet {
  if (mask?.paths.includes("*")) return type.fields.all;
  const paths = mask?.paths.length ? mask.paths : Object.keys(sent);
  if (paths.length === 0) throw invalid("update_mask", "names no field, and the record sets none");
  return parseFields(type, paths, "update_mask");
}

/** Checks the values as about to be stored, and gives them a new etag: a random one, since a count would tell of withheld changes. */
export function prepareToStore(data: Values): { data: Values; etag: string } {
  if (Object.keys(data).length === 0) throw invalid("record.data", "needs at least one field that is set");
  if (Buffer.byteLength(JSON.stringify(data)) > limits.dataBytes)
    throw overLimit("record.data", limits.dataBytes, "bytes");
  return { data, etag: formatEtag(randomBytes(9).toString("base64url")) };
}
