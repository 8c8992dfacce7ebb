import { z } from "zod";
import { invalid } from "../../common/errors.ts";
import { snakeCase, validate } from "../../common/validate.ts";
import { camelCase } from "../../decision/apply-mask.ts";
import type { RestRequest } from "../surface.ts";

type Json = Record<string, unknown>;

const individualHeader = "X-ConsentBB-IndividualId";
const defaultLimit = 100;

export function isObject(value: unknown): value is Json {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The older edition of the specification has its keys in snake_case. */
function camelKeys(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(camelKeys);
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, child]) => [camelCase(key), camelKeys(child)]));
}

/** A field that may be left out. Null is as good as `empty`, so that it clears the field in an update. */
export function optional<T>(schema: z.ZodType<T>, empty?: unknown): z.ZodType<T | undefined> {
  return z.preprocess((value) => (value === null ? empty : value), schema.optional());
}

export const text = optional(z.union([z.string(), z.number().transform(String)], "must be text"), "");

export const flag = optional(
  z.preprocess(
    (value) => (typeof value === "number" ? String(value) : value),
    z.union([z.boolean(), z.stringbool({ truthy: ["true", "1"], falsy: ["false", "0"] })], "must be true or false"),
  ),
);

const countProblem = "must be a whole number, 0 or more";
export const count = optional(
  z.preprocess(
    (value) => (typeof value === "string" && /^\d*$/.test(value) ? Number(value) : value),
    z.int32(countProblem).min(0, countProblem),
  ),
  0,
);

export const texts = optional(
  // A form has no other way to write a list of one.
  z.preprocess(
    (value) => (typeof value === "string" ? [value] : value),
    z.array(z.string("must be text"), "must be a list"),
  ),
  [],
);

/** Another object, sent whole or as its id alone. */
export function reference<Shape extends z.ZodRawShape>(shape: Shape) {
  const object = z.object({ id: text, ...shape }, "must be an object or an id");
  return optional(
    z.preprocess((value) => (["string", "number"].includes(typeof value) ? { id: value } : value), object),
    "",
  );
}

/** A key that is repeated becomes a list, which no field for one value accepts. */
function parseForm(form: URLSearchParams): Json {
  const fields = [...Map.groupBy(form, ([key]) => camelCase(key))].map(([key, pairs]) => {
    if (!/^\w+$/.test(key)) throw invalid("body", "must be JSON, or a form whose keys are plain names such as optIn");
    const values = pairs.map(([, value]) => value);
    return [key, values.length > 1 ? values : values[0]];
  });
  return Object.fromEntries(fields);
}

/** The body, with its keys in camelCase. */
export function readBody({ body = {} }: RestRequest): Json {
  if (body instanceof URLSearchParams) return parseForm(body);
  if (!isObject(body)) throw invalid("body", "must be a JSON object");
  return camelKeys(body) as Json;
}

/** The object under `key` or `olderKey`, or else the body itself: the reference implementation takes it bare. */
export function sentAs<T>(request: RestRequest, shape: z.ZodType<T>, key: string, olderKey: string = key): T {
  if (request.body === undefined) throw invalid(key, "is required");
  const body = readBody(request);
  const found = [key, olderKey].find((one) => Object.hasOwn(body, one));
  const sent = found ? body[found] : body;
  if (!isObject(sent)) throw invalid(key, "must be an object");
  return validate(shape, sent, key);
}

const queryShape = z.object({
  offset: count,
  limit: count,
  pageToken: text,
  revisionId: text,
  individualId: text,
  dataAgreementId: text,
  agreementId: text,
  externalId: text,
  externalIdType: text,
  optIn: flag,
});

/** An empty parameter is one that was left out. */
export function parseQuery({ query }: RestRequest): Omit<z.infer<typeof queryShape>, "agreementId"> {
  const pairs = [...query].filter(([, value]) => value !== "").map(([key, value]) => [camelCase(key), value]);
  const { agreementId, ...given } = validate(queryShape, Object.fromEntries(pairs));
  return { ...given, dataAgreementId: given.dataAgreementId ?? agreementId };
}

export function parsePage(request: RestRequest): { skip: number; pageSize: number; pageToken: string } {
  const { offset = 0, limit, pageToken = "" } = parseQuery(request);
  return { skip: offset, pageSize: limit || defaultLimit, pageToken };
}

/** The specification has no way to say that a list goes on. */
export function toNextPage({ nextPageToken }: { nextPageToken: string }): { nextPageToken?: string } {
  return nextPageToken ? { nextPageToken } : {};
}

/** The individual that the request names, if any. Whether the caller may act for them is for the RPC to say. */
export function namedIndividual(request: RestRequest, inBody?: string): string | undefined {
  const inHeader = request.headers[individualHeader.toLowerCase()] as string | undefined;
  // Node reads a header's bytes as Latin-1.
  const named = [inHeader && Buffer.from(inHeader, "latin1").toString(), parseQuery(request).individualId, inBody];
  const [first, second] = new Set(named.filter(Boolean));
  if (second) throw invalid("individualId", `must be the same in ${individualHeader}, the query and the body`);
  return first;
}

/** The individual whom the request is about: the one it names, or the one who is signed in. */
export function readIndividualId(request: RestRequest, inBody?: string): string {
  const { caller } = request;
  const subject = namedIndividual(request, inBody) ?? (caller.kind === "subject" ? caller.subjectId : undefined);
  if (!subject) throw invalid("individualId", `is required; send it as a parameter, or as ${individualHeader}`);
  return subject;
}

/** An update writes the fields that were sent, and leaves those that this surface has no word for. */
export function toMask(fields: object): { paths: string[] } {
  const sent = Object.entries(fields).filter(([, value]) => value !== undefined);
  return { paths: sent.map(([key]) => snakeCase(key)) };
}
