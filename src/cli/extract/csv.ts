import { type JsonValue, toJson } from "@bufbuild/protobuf";
import type { ExtractedIndividual } from "../../../gen/consentd/v1/extract_pb.ts";
import { IndividualSchema } from "../../../gen/consentd/v1/individual_pb.ts";
import { byteOrderMark, csvLines } from "../../common/csv.ts";
import { toMs } from "../../common/time.ts";
import { coreFields } from "../../decision/type-rules.ts";

/** The items of a list share a cell. An item that lacks the value keeps its place, so that columns line up. */
function toCell(value: JsonValue | undefined, path: string[]): string {
  if (value === undefined || value === null) return "";
  if (Array.isArray(value)) {
    const cells = value.map((item) => toCell(item, path));
    return cells.some(Boolean) ? cells.join(" | ") : "";
  }
  const [key, ...rest] = path;
  if (typeof value !== "object") return key === undefined ? String(value) : "";
  if (key === undefined) return JSON.stringify(value);
  return Object.hasOwn(value, key) ? toCell(value[key], rest) : "";
}

/** A column for each part of a core field, such as `name.given`. */
function toColumns(fields: string[]): string[] {
  return fields.flatMap(
    (field) => coreFields.find(({ name }) => name === field)?.children?.map(({ name }) => `${field}.${name}`) ?? field,
  );
}

/** A table with a column for each of these fields. */
export function createCsvFormat(fields: string[]): { header: string; format(results: ExtractedIndividual[]): string } {
  const columns = ["id", ...toColumns(fields)];
  const paths = columns.map((column) => column.split("."));
  function toRow({ individual, allowedMask, expireTime }: ExtractedIndividual): string[] {
    const json = individual && toJson(IndividualSchema, individual, { useProtoFieldName: true });
    const expiry = expireTime ? new Date(toMs(expireTime)).toISOString() : "";
    return [...paths.map((path) => toCell(json, path)), allowedMask?.paths.join(",") ?? "", expiry];
  }
  return {
    header: byteOrderMark + csvLines([[...columns, "allowed_fields", "expire_time"]]),
    format: (results) => csvLines(results.map(toRow)),
  };
}
