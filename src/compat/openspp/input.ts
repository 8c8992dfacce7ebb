import { z } from "zod";
import { invalid, quoted } from "../../common/errors.ts";
import type { RestRequest } from "../surface.ts";
import { toSubject } from "./identifiers.ts";

export const prefix = "/api/v2/spp";

function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return "is required";
  // Zod's own words would repeat any key, and a key may be personal data in the wrong place.
  if (issue.code === "unrecognized_keys") return `has a field${quoted(issue.keys[0] ?? "")} that is not supported`;
  return undefined;
}

/** As `validate`, with fields named as they were sent. */
export function parse<T>(shape: z.ZodType<T>, body: unknown): T {
  const result = shape.safeParse(body, { error: describeIssue });
  if (result.success) return result.data;
  const { path, message } = result.error.issues[0] as z.core.$ZodIssue;
  // Below `extension`, the keys are the caller's own.
  const steps = path[0] === "extension" && !quoted(String(path[1])) ? ["extension"] : path;
  throw invalid(z.core.toDotPath(steps) || "body", message);
}

/** Serializers write null for what is not set. */
export function optional<T>(shape: z.ZodType<T>): z.ZodType<T | undefined> {
  return shape
    .nullish()
    .transform((value) => value ?? undefined)
    .optional();
}

export const text = optional(z.string());
/** Accepted, so that a reply can be sent back, and not stored. */
export const ignored = z.unknown().optional();

/** A parameter that is passed over would give a wider answer than was asked for, and look right. */
export function checkParameters(query: URLSearchParams, known: string[]): void {
  const unknown = query.keys().find((name) => !known.includes(name) && name !== "_format");
  if (unknown === undefined) return;
  // A word with a capital first may be somebody's name, sent without `name=`.
  const named = /^_?[a-z][A-Za-z:-]{0,30}$/.test(unknown) ? unknown : "query";
  throw invalid(named, `is not supported; the parameters are ${known.join(", ")}`);
}

export function single(query: URLSearchParams, name: string): string {
  const [value = "", ...others] = query.getAll(name);
  if (others.length > 0) throw invalid(name, "can be given only once");
  return value;
}

/** A list with commas, which may be repeated. */
export function listed(query: URLSearchParams, name: string): string[] {
  return query
    .getAll(name)
    .flatMap((value) => value.split(","))
    .map((item) => item.trim())
    .filter(Boolean);
}

/** Read off the raw path, where a final slash can be told from an escaped one that ends the identifier. */
export function subjectInPath({ reply }: RestRequest): string {
  const path = reply.request.url.replace(/\?.*/s, "").replace(/\/$/, "");
  return toSubject(decodeURIComponent(path).slice(`${prefix}/Individual/`.length));
}
