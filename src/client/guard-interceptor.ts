import {
  create,
  type DescField,
  type DescMessage,
  type DescMethod,
  type DescService,
  type Message,
  type MessageShape,
} from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { Code, ConnectError, type Interceptor } from "@connectrpc/connect";
import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import type { DecisionCache } from "./cache.ts";
import { checkCaller, type GuardCheck, type GuardOptions } from "./guard.ts";
import { releaseMessage } from "./release.ts";

export interface MethodGuard<Input extends DescMessage = DescMessage, Output extends DescMessage = DescMessage> {
  /** Says whose data the request is for. */
  check(request: MessageShape<Input>): GuardCheck | Promise<GuardCheck>;
  /** The reply's field that holds the data, as a message or a list. No other is sent. Default: the reply is the data. */
  field?: Exclude<keyof MessageShape<Output>, `$${string}`> & string;
}

/** Every method has an entry, so that the compiler reports a new one. */
export type ServiceGuards<Service extends DescService> = {
  [Name in keyof Service["method"]]:
    | MethodGuard<Service["method"][Name]["input"], Service["method"][Name]["output"]>
    | "unguarded";
};

type Mask = (access: Access, reply: Message) => Message;

function release(access: Access, schema: DescMessage, message: Message): Message {
  return releaseMessage(access, schema, message) ?? create(schema);
}

function createMask({ localName: method, output }: DescMethod, name: string | undefined): Mask {
  if (name === undefined) return (access, reply) => release(access, output, reply);
  const field: DescField | undefined = output.field[name];
  const schema = field?.fieldKind === "map" || field?.oneof ? undefined : field?.message;
  if (!schema) throw new TypeError(`${method}.field: ${output.name} has no message or list of messages named ${name}`);
  const isFilled = (item: Message): boolean => schema.fields.some((one) => reflect(schema, item).isSet(one));
  return (access, reply) => {
    const data = Reflect.get(reply, name) as Message | Message[] | undefined;
    // An element with nothing left is dropped, or the list's length would tell of withheld ones.
    const kept = Array.isArray(data)
      ? data.map((item) => release(access, schema, item)).filter(isFilled)
      : data && release(access, schema, data);
    return create(output, { [name]: kept });
  };
}

async function* once<T>(message: T): AsyncGenerator<T> {
  yield message;
}

async function readOnly<T>(messages: AsyncIterable<T>): Promise<T> {
  const all: T[] = [];
  for await (const message of messages) if (all.push(message) > 1) break;
  if (all.length !== 1) throw new ConnectError("send exactly one request", Code.InvalidArgument);
  return all[0] as T;
}

/**
 * An interceptor for a Connect server. It checks on behalf of the caller's Bearer token, and sends only the allowed
 * fields of each reply. It refuses any method that `guards` does not name.
 */
export function createGuardInterceptor<Service extends DescService>(
  decisions: Pick<DecisionCache, "check">,
  service: Service,
  guards: ServiceGuards<Service>,
  options: GuardOptions = {},
): Interceptor {
  const rules = new Map<string, "unguarded" | { guard: MethodGuard; mask: Mask }>();
  for (const [name, guard] of Object.entries(guards) as [string, MethodGuard | "unguarded"][]) {
    const method = service.methods.find(({ localName }) => localName === name);
    if (!method) throw new TypeError(`${name}: ${service.typeName} has no such method`);
    if (guard !== "unguarded") {
      if (typeof guard?.check !== "function") throw new TypeError(`${name}.check: must be a function of the request`);
      if (!["unary", "server_streaming"].includes(method.methodKind)) {
        throw new TypeError(`${name}: a method that takes a stream of requests cannot be guarded`);
      }
    }
    rules.set(method.name, guard === "unguarded" ? guard : { guard, mask: createMask(method, guard.field) });
  }

  return (next) => async (request) => {
    const rule = request.service.typeName === service.typeName ? rules.get(request.method.name) : undefined;
    if (!rule) throw new ConnectError(`${request.method.name} has no consent guard`, Code.PermissionDenied);
    if (rule === "unguarded") return next(request);

    const { guard, mask } = rule;
    const input = request.stream ? await readOnly(request.message) : request.message;
    const authorization = request.header.get("authorization");
    let check: GuardCheck | Promise<GuardCheck> | undefined;
    async function allow(): Promise<Access> {
      const access = await checkCaller(decisions, authorization, () => (check ??= guard.check(input)), options);
      if ("decision" in access) return access;
      const headers = access.code === Code.Unauthenticated ? { "www-authenticate": "Bearer" } : undefined;
      throw new ConnectError(access.message, access.code, headers);
    }
    /** A stream can outlast its allow, so each message has a check of its own. */
    async function* maskEach(replies: AsyncIterable<Message>): AsyncGenerator<Message> {
      for await (const reply of replies) yield mask(await allow(), reply);
    }

    const access = await allow();
    const response = await next(request.stream ? { ...request, message: once(input) } : request);
    // Connect can answer a GET, and a cache on the way would outlast a revocation.
    response.header.set("cache-control", "no-store");
    return response.stream
      ? { ...response, message: maskEach(response.message) }
      : { ...response, message: mask(access, response.message) };
  };
}
