import type { Extension } from "../../../gen/consentd/v1/catalog_pb.ts";
import { invalid } from "../../common/errors.ts";
import type { Sent } from "./individual.ts";
import type { Released } from "./read.ts";
import { isUnder } from "./selection.ts";

// A PUT already keeps what is left out and clears what is null. A JSON merge patch (RFC 7396) differs from it only
// inside extensions, where it reaches to any depth.

type Json = Record<string, unknown>;

function isObject(value: unknown): value is Json {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isObject(patch)) return patch;
  const merged = new Map(Object.entries(isObject(target) ? target : {}));
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, mergePatch(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}

/** The PUT that has the effect of a patch. `isMerged` says that it holds values that were read, and may go out of date. */
export function applyPatch(
  patch: Sent,
  released: Released | undefined,
  declared: ReadonlyMap<string, Extension>,
): { sent: Sent; isMerged: boolean } {
  let isMerged = false;
  function merge(path: string, seen: unknown, value: unknown): unknown {
    if (!isObject(value)) return value ?? undefined;
    if (!released?.access.allowedMask?.paths.some((allowed) => isUnder(path, allowed))) {
      throw invalid(path, "is stored whole, so only a client that may read it can patch it; replace it with PUT");
    }
    isMerged = true;
    return mergePatch(seen, value);
  }

  function patchExtension(id: string, values: Json | null): unknown {
    const [fields, seen] = [declared.get(id)?.fields, released?.individual.extension[id]];
    // The RPC refuses what is not declared, in words that do not repeat it.
    if (!values || !fields) return values;
    if (fields.length === 0) return merge(`extension.${id}`, seen, values);
    const patched = Object.entries(values).map(([key, value]) =>
      fields.some(({ name }) => name === key)
        ? [key, merge(`extension.${id}.${key}`, seen?.[key], value)]
        : [key, value],
    );
    return Object.fromEntries(patched);
  }

  const extensions =
    patch.extension === null
      ? [...declared.keys()].map((id) => [id, null])
      : Object.entries(patch.extension ?? {}).map(([id, values]) => [id, patchExtension(id, values)]);
  return { sent: { ...patch, extension: Object.fromEntries(extensions) }, isMerged };
}
