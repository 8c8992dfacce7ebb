import { z } from "zod";
import { invalid } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { listOf, shortText, validate } from "../../common/validate.ts";
import type { RestRequest } from "../surface.ts";

// The specification's information model. Every schema drops unknown fields, as it requires. An optional part may be
// null, which is how many libraries write one that is unset.

/** Bounded here, because a batch repeats its defaults for each item. */
const id = z.string().max(limits.text);
const properties = z.object({}).nullish();

export const evaluationSchema = z.object({
  subject: z.object({ type: shortText, id, properties }),
  action: z.object({ name: z.enum(["read", "write"], 'must be "read" or "write"'), properties }),
  resource: z.object({ type: shortText, id, properties }),
  context: z.object({ purpose: shortText.nullish(), fields: listOf(shortText, limits.maskPaths).nullish() }).nullish(),
});

export type Evaluation = z.infer<typeof evaluationSchema>;

export function parseObject<T>(schema: z.ZodType<T>, value: unknown, field: string): T {
  if (typeof value !== "object" || value === null || Array.isArray(value))
    throw invalid(field, "must be a JSON object");
  return validate(schema, value);
}

export function parseRequest<T>(schema: z.ZodType<T>, { headers, body }: RestRequest): T {
  if (!/^application\/json\s*(;|$)/i.test(headers["content-type"] ?? "")) {
    throw invalid("body", "must be sent with Content-Type: application/json");
  }
  return parseObject(schema, body, "body");
}

/** The fields of an RPC's request that a `context` fills. */
export function toTerms(context: Evaluation["context"]): { purpose: string; requestedMask: { paths: string[] } } {
  return { purpose: context?.purpose ?? "", requestedMask: { paths: context?.fields ?? [] } };
}
