import type { DescEnum } from "@bufbuild/protobuf";
import { z } from "zod";
import { Failure, invalid, overLimit } from "./errors.ts";
import { limits } from "./limits.ts";
import { uuidPattern } from "./uuid.ts";

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

export function fieldPath(base: string, steps: readonly PropertyKey[]): string {
  const path = steps.map((step) => (typeof step === "number" ? `[${step}]` : `.${snakeCase(String(step))}`));
  return `${base}${path.join("")}`.replace(/^\./, "");
}

/** Returns the parsed value, or throws the first problem, named by its path under `field`. */
export function validate<T>(schema: z.ZodType<T>, value: unknown, field = ""): T {
  const result = schema.safeParse(value, {
    error: (issue) => (issue.input === undefined || issue.input === "" ? "is required" : undefined),
  });
  if (result.success) return result.data;
  const issue = result.error.issues[0] as z.core.$ZodIssue;
  const path = fieldPath(field, issue.path);
  if (issue.code === "too_big" && issue.origin !== "number") {
    throw overLimit(path, Number(issue.maximum), issue.origin === "string" ? "characters" : "items");
  }
  throw invalid(path, issue.message);
}

export function required<T>(value: T | undefined, field: string): T {
  if (value === undefined || value === "") throw invalid(field, "is required");
  return value;
}

/** An id that the server made. */
export const uuid = z.string().min(1).regex(uuidPattern, "must be a UUID").toLowerCase();
/** An id that an operator chose. These reach the ledger, headers and OAuth scopes, hence the small alphabet. */
export const code = z
  .string()
  .min(1)
  .max(64)
  .regex(/^[A-Za-z0-9][\w.-]*$/, "must be letters, digits, '.', '_' and '-', starting with a letter or digit");
export const shortText = z.string().max(limits.name);
export const longText = z.string().max(limits.text);
export const calendarDate = z.iso.date("must be a real date, written as 1985-03-15");
export const webAddress = z.url({ protocol: /^https?$/, error: "must be an http or https address" }).max(2048);

/** Protobuf has no absent string: the empty one stands for it. */
export function orEmpty(schema: z.ZodType<string, string>): z.ZodType<string> {
  return z.preprocess((value) => value || undefined, schema.optional()).transform((value) => value ?? "");
}

export function listOf<T>(item: z.ZodType<T>, max: number = limits.list): z.ZodArray<z.ZodType<T>> {
  return z.array(item).max(max);
}

/** Binary protobuf lets any number through as an enum. */
export function enumOf(schema: DescEnum): z.ZodType<number> {
  return z.number().refine((value) => value in schema.value, `must be a value of ${schema.name}`);
}

export function formatEtag(revision: number | string): string {
  return `"${revision}"`;
}

/** An etag is optional; one that is sent must be the current one. */
export function checkEtag(sent: string, current: string, field: string): void {
  if (sent !== "" && sent !== current) {
    throw new Failure("STALE_ETAG", `${field}: it has changed since it was read; read it again`, { field });
  }
}

export function checkBatchSize(items: readonly unknown[], field: string): void {
  if (items.length === 0) throw invalid(field, "needs at least one item");
  if (items.length > limits.batch) throw overLimit(field, limits.batch, "items");
}
