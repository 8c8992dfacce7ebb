import type { IncomingMessage, ServerResponse } from "node:http";
import type { DescMethod, Message } from "@bufbuild/protobuf";
import { createConnectRouter, createContextKey, createContextValues, type HandlerContext } from "@connectrpc/connect";
import type { UniversalHandlerFn } from "@connectrpc/connect/protocol";
import { universalRequestFromNodeRequest, universalResponseToNodeResponse } from "@connectrpc/connect-node";
import type { Site } from "../auth/cookies.ts";
import { rpcAuthorization } from "../auth/sessions.ts";
import { Failure } from "../common/errors.ts";
import type { Lane } from "../common/lanes.ts";
import { limits } from "../common/limits.ts";
import { requestIdHeader, type Trace } from "../common/trace.ts";
import { metered, meterFor } from "./connect-bounds.ts";
import { compressions, connectErrorOf, onlyRequest, withOwnDecodeError } from "./connect-decoding.ts";
import { createExchange, type Endpoint, type Exchange, streamController } from "./endpoint.ts";
import type { Meter } from "./meter.ts";

type EndpointOf<Kind> = Endpoint & { kind: Kind };

/** Read once the call has begun, so that a cookie is refused in the call's own protocol. */
const authorization = createContextKey<() => string | undefined>(() => undefined);

const trace = createContextKey<Trace>(undefined as never);

const meter = createContextKey<Meter>(undefined as never);

/** gRPC-Web and streams fail with status 200, so the listener could not tell by itself. */
function failed(context: HandlerContext, error: unknown, headers?: Record<string, string>): unknown {
  context.values.get(trace).failure = error instanceof Failure ? error.reason : "CANCELLED";
  return connectErrorOf(error, headers);
}

function exchangeOf(context: HandlerContext): Exchange {
  try {
    return createExchange(context.values.get(trace), context.values.get(authorization)());
  } catch (error) {
    throw failed(context, error);
  }
}

async function callUnary(endpoint: EndpointOf<"unary">, request: Message, context: HandlerContext): Promise<Message> {
  const exchange = exchangeOf(context);
  const release = context.values.get(meter).takeOver();
  const reply = await endpoint
    .call(request, exchange)
    .finally(release)
    .catch((error) => {
      // The listener has sent the id as a header, and gRPC-Web would repeat it as a trailer.
      const { [requestIdHeader]: _id, ...headers } = exchange.headers;
      throw failed(context, error, headers);
    });
  for (const [name, value] of Object.entries(exchange.headers)) context.responseHeader.set(name, value);
  return reply;
}

async function* callStream(
  endpoint: EndpointOf<"server_streaming">,
  request: Message,
  context: HandlerContext,
  stopping: AbortSignal,
): AsyncIterable<Message> {
  if (context.signal.aborted) return;
  // Its one request has been read, and a stream may last for days.
  context.values.get(meter).release();
  const exchange = exchangeOf(context);
  const controller = streamController(stopping);
  context.signal.addEventListener("abort", () => controller.abort());
  const replies = endpoint.call(request, exchange, controller.signal)[Symbol.asyncIterator]();
  // Connect abandons a stream whose reader has gone without closing its generator, which would then hold its place.
  context.signal.addEventListener("abort", () => void replies.return?.().catch(() => {}));
  try {
    yield* { [Symbol.asyncIterator]: () => replies };
  } catch (error) {
    throw failed(context, error);
  } finally {
    controller.abort();
  }
}

function handlerOf(method: DescMethod, implementation: unknown): UniversalHandlerFn {
  const router = createConnectRouter({
    readMaxBytes: limits.messageBytes,
    acceptCompression: compressions,
    // A misspelt `expireTime` that was ignored would give a year's consent.
    jsonOptions: { ignoreUnknownFields: false },
    binaryOptions: { readUnknownFields: false },
  });
  return router.rpc(method as never, implementation as never).handlers[0] as UniversalHandlerFn;
}

/**
 * In gRPC-Web and Connect's streaming protocol every kind of call looks the same on the wire. Served as a two-way
 * stream, a call reads its own request, and so can answer for one that cannot be decoded.
 */
function framedHandler(endpoint: Endpoint, stopping: AbortSignal): UniversalHandlerFn {
  if (endpoint.kind === "bidi_streaming") return handlerOf(endpoint.method, endpoint.call);
  const handler = handlerOf(
    { ...endpoint.method, methodKind: "bidi_streaming" },
    async function* (requests: AsyncIterable<Message>, context: HandlerContext) {
      const request = await onlyRequest(requests).catch((error) => {
        context.values.get(trace).failure ??= "INVALID_FIELD";
        throw error;
      });
      if (endpoint.kind === "unary") yield await callUnary(endpoint, request, context);
      else yield* callStream(endpoint, request, context, stopping);
    },
  );
  // Connect keeps two-way streams off HTTP/1.1, but these have read all of their request before they reply.
  return (request) => handler({ ...request, httpVersion: "2.0" });
}

function serverOf(endpoint: Endpoint, stopping: AbortSignal): UniversalHandlerFn {
  const framed = framedHandler(endpoint, stopping);
  if (endpoint.kind !== "unary") return framed;
  const plain = handlerOf(endpoint.method, (request: Message, context: HandlerContext) =>
    callUnary(endpoint, request, context),
  );
  return async (request) =>
    /^application\/grpc/i.test(request.header.get("content-type") ?? "")
      ? framed(request)
      : withOwnDecodeError(await plain(request));
}

/** Serves Connect and gRPC-Web. It returns false, having done nothing, for a path that is no RPC. */
export function createConnectHandler(
  site: Site,
  endpoints: Endpoint[],
  stopping: AbortSignal,
  requestBytes: Lane,
): (request: IncomingMessage, response: ServerResponse) => boolean {
  const handlers = new Map(
    endpoints.map((one) => [
      `/${one.method.parent.typeName}/${one.method.name}`,
      { endpoint: one, handler: serverOf(one, stopping) },
    ]),
  );

  return (request, response) => {
    const found = handlers.get(request.url?.split("?", 1)[0] ?? "");
    if (!found) return false;
    const { endpoint, handler } = found;
    request.trace.call = endpoint.method.name;
    request.trace.isStream = endpoint.kind !== "unary";
    // An answer holds personal data and is recorded once, so no cache may repeat it.
    response.setHeader("cache-control", "no-store");
    const bytes = meterFor(requestBytes, request, response);
    const serve = async (): Promise<void> => {
      const values = createContextValues()
        .set(trace, request.trace)
        .set(meter, bytes)
        .set(authorization, () => rpcAuthorization(site, request.headers));
      const call = universalRequestFromNodeRequest(request, response, undefined, values);
      const reply = await handler({ ...call, body: metered(call.body as AsyncIterable<Uint8Array>, bytes, request) });
      await universalResponseToNodeResponse(reply, response);
    };
    // Calls have answered for their own failures by now; what is left is a broken connection.
    serve().catch(() => response.destroy());
    return true;
  };
}
