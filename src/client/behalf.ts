import { type DescField, type DescMessage, type DescMethod, getOption, isMessage } from "@bufbuild/protobuf";
import { Code, ConnectError, type Transport } from "@connectrpc/connect";
import { auth } from "../../gen/consentd/v1/auth_pb.ts";

// A request that names nobody else is answered for the caller, whose access is often wider than a partner's. Protobuf
// drops an unknown key and an undefined value without a word, so the server cannot see that anyone else was meant.

type Init = Record<string, unknown>;

/** The two names, in any case and with any separator. */
const behalfKey = /^(client[-_ ]?id|access[-_ ]?token)$/i;

const refusal = (path: string, problem: string): ConnectError =>
  new ConnectError(`${path}: ${problem}`, Code.InvalidArgument);

function memoize<Value>(compute: (schema: DescMessage) => Value): (schema: DescMessage) => Value {
  const known = new Map<DescMessage, Value>();
  return (schema) => known.get(schema) ?? (known.set(schema, compute(schema)).get(schema) as Value);
}

/** The fields that name another principal are `optional`, so that empty is not unset. A plain `client_id` is a filter. */
export const findBehalfFields = memoize((schema): DescField[] =>
  schema.fields.filter((field) => field.proto.proto3Optional && behalfKey.test(field.name)),
);

/** The fields that hold questions of their own, as a batch's `checks` does. */
const findQuestionFields = memoize((schema): DescField[] =>
  schema.fields.filter(({ message }) => message && findBehalfFields(message).length > 0),
);

const findKeys = memoize((schema) => new Set(["$typeName", "$unknown", ...schema.members.map((one) => one.localName)]));

function takesBehalf(schema: DescMessage): boolean {
  return findBehalfFields(schema).length > 0 || findQuestionFields(schema).length > 0;
}

function checkKeys(schema: DescMessage, init: Init, prefix: string): void {
  const known = findKeys(schema);
  // No list of misspellings is complete, so where another can be named, no unknown key is let through.
  const key = Object.keys(init).find((key) => !known.has(key) && (takesBehalf(schema) || behalfKey.test(key)));
  if (key === undefined) return;
  const names = schema.members.map(({ localName }) => localName).join(", ");
  throw refusal(prefix + key, `${schema.name} has no such field; it has ${names || "none"}`);
}

/** The name of a field that is there but has no value that counts, unless another names the principal. */
function findBlank(schema: DescMessage, init: Init, counts: (value: unknown) => boolean): string | undefined {
  const present = findBehalfFields(schema).filter(({ localName }) => localName in init);
  return present.some(({ localName }) => counts(init[localName])) ? undefined : present[0]?.localName;
}

function checkRequest(schema: DescMessage, request: unknown, prefix: string): void {
  if (typeof request !== "object" || request === null) return;
  const init = request as Init;
  checkKeys(schema, init, prefix);
  // An empty string does reach the server, which denies it.
  const blank = findBlank(schema, init, (value) => typeof value === "string");
  if (blank) throw refusal(prefix + blank, "must be a string; leave it out to ask for yourself");

  for (const { localName, message } of findQuestionFields(schema)) {
    const value = init[localName];
    const check = (item: unknown, index: string): void =>
      checkRequest(message as DescMessage, item, `${prefix}${localName}${index}.`);
    if (Array.isArray(value)) for (const [i, item] of value.entries()) check(item, `[${i}]`);
    else check(value, "");
  }
}

/** Throws if a request seems to ask on another's behalf, but would be answered for the caller. */
export function checkBehalf(method: DescMethod, request: unknown): void {
  checkRequest(method.input, request, "");
}

/** The cache also refuses an empty string in a plain object, rather than send it to be denied. */
export function checkNotEmpty(schema: DescMessage, request: object): void {
  const empty = isMessage(request) ? undefined : findBlank(schema, request as Init, Boolean);
  if (empty) throw refusal(empty, "is empty; leave it out to ask for yourself");
}

/** The client's own token would take the place of a partner's that was passed on as a header. */
function checkHeader(method: DescMethod, header: ConstructorParameters<typeof Headers>[0]): void {
  if (!header || !new Headers(header).has("authorization")) return;
  if (takesBehalf(method.input) || getOption(method, auth).scope === "registry:read") {
    throw refusal("authorization", "this client sends its own token; give another's as the accessToken of a check");
  }
}

/** A transport that sends nothing that `checkBehalf` refuses. */
export function guardBehalf(transport: Transport): Transport {
  return {
    async unary(method, signal, timeoutMs, header, input, context) {
      checkHeader(method, header);
      checkBehalf(method, input);
      return transport.unary(method, signal, timeoutMs, header, input, context);
    },
    async stream(method, signal, timeoutMs, header, input, context) {
      checkHeader(method, header);
      async function* checked(): typeof input {
        for await (const request of input) {
          checkBehalf(method, request);
          yield request;
        }
      }
      return transport.stream(method, signal, timeoutMs, header, checked(), context);
    },
  };
}
