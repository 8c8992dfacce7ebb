import type { FieldMask } from "@bufbuild/protobuf/wkt";
import { invalid } from "../common/errors.ts";
import type { TypeRules } from "../decision/facts.ts";
import { parseFields } from "../gate/check-input.ts";
import type { IndividualData } from "./individual-data.ts";

type Json = Record<string, unknown>;

const lists = /^(identifier|telecom|address)\./;

/** The leaves that are set: parts of a name, fields of an extension, and otherwise whole fields. */
function populatedPaths(type: TypeRules, data: Json, prefix = ""): string[] {
  return Object.entries(data).flatMap(([key, value]) => {
    const path = prefix + key;
    const isObject = typeof value === "object" && value !== null && !Array.isArray(value);
    const hasParts = isObject && Object.keys(value).every((part) => type.fields.has(`${path}.${part}`));
    return hasParts && Object.keys(value).length > 0 ? populatedPaths(type, value as Json, `${path}.`) : [path];
  });
}

/** The paths that an update writes (AIP-134). */
export function pathsToWrite(type: TypeRules, sent: IndividualData, mask: FieldMask | undefined): string[] {
  const named = mask?.paths ?? [];
  let paths = named.filter((path) => path !== "id" && path !== "etag");
  if (named.includes("*")) paths = type.fields.toPaths(type.fields.all);
  else if (named.length === 0) paths = populatedPaths(type, sent);

  parseFields(type, paths, "update_mask");
  const inList = paths.find((path) => lists.test(path));
  if (inList) throw invalid("update_mask", `cannot reach "${inList}" inside a list; replace the whole list`);
  if (paths.length === 0) throw invalid("update_mask", "names no field, and the individual sets none");
  return paths;
}

function replace(target: Json | undefined, source: Json | undefined, [key, ...rest]: string[]): Json | undefined {
  const own = (json: Json | undefined): unknown =>
    json && Object.hasOwn(json, key as string) ? json[key as string] : undefined;
  const value = rest.length === 0 ? own(source) : replace(own(target) as Json, own(source) as Json, rest);
  const entries = Object.entries({ ...target, [key as string]: value }).filter(([, kept]) => kept !== undefined);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** `stored` with each path taken from `sent`, or cleared where `sent` has nothing. */
export function withPaths(stored: Json, sent: Json, paths: readonly string[]): Json {
  return paths.reduce((data, path) => replace(data, sent, path.split(".")) ?? {}, stored);
}
