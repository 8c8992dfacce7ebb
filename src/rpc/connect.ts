import type { IncomingMessage, ServerResponse } from "node:http";
import type { Message } from "@bufbuild/protobuf";
import {
  ConnectError,
  createConnectRouter,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from "@connectrpc/connect";
import type { UniversalHandlerFn } from "@connectrpc/connect/protocol";
import { universalRequestFromNodeRequest, universalResponseToNodeResponse } from "@connectrpc/connect-node";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import type { Site } from "../auth/cookies.ts";
import { rpcAuthorization } from "../auth/sessions.ts";
import { actingForHeader } from "../common/acting-for.ts";
import { Failure } from "../common/errors.ts";
import { signedInAsHeader } from "../common/signed-in-as.ts";
import { requestIdHeader, type Trace } from "../common/trace.ts";
import type { Limiter } from "../limits/limiter.ts";
import {
  drained,
  onlyMessage,
  parseFraming,
  readMessages,
  replyCompressions,
  withEmptyMessage,
} from "./connect-requests.ts";
import { createExchange, type Encoded, type Endpoint, type Exchange, streamController } from "./endpoint.ts";
import { toErrorInfo } from "./failures.ts";
import { asGrpcWebText, decodeBase64, isGrpcWebText } from "./grpc-web-text.ts";
import { createMeter, type Meter } from "./meter.ts";

type EndpointByKind<Kind> = Endpoint & { kind: Kind };

/** Read once the call has begun, so that a cookie is refused in the call's own protocol. */
const authorization = createContextKey<() => string | undefined>(() => undefined);

const trace = createContextKey<Trace>(undefined as never);

const meter = createContextKey<Meter>(undefined as never);

const messages = createContextKey<AsyncIterable<Encoded>>(undefined as never);

/** gRPC-Web and streams fail with status 200, so the listener could not tell by itself. */
function failed(context: HandlerContext, error: unknown, headers?: Record<string, string>): unknown {
  context.values.get(trace).failure = error instanceof Failure ? error.reason : "CANCELLED";
  if (!(error instanceof Failure)) return error;
  return new ConnectError(error.message, error.code, headers, [{ desc: ErrorInfoSchema, value: toErrorInfo(error) }]);
}

function readRequest(context: HandlerContext): Promise<Encoded> {
  return onlyMessage(context.values.get(messages)).catch((error) => {
    throw failed(context, error);
  });
}

function toExchange(context: HandlerContext): Exchange {
  try {
    const exchange = createExchange(context.values.get(trace), context.values.get(authorization)());
    return {
      ...exchange,
      signedInAs: context.requestHeader.get(signedInAsHeader) ?? undefined,
      actingFor: context.requestHeader.get(actingForHeader) ?? undefined,
    };
  } catch (error) {
    throw failed(context, error);
  }
}

async function callUnary(endpoint: EndpointByKind<"unary">, context: HandlerContext): Promise<Message> {
  const request = await readRequest(context);
  const exchange = toExchange(context);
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
  endpoint: EndpointByKind<"server_streaming">,
  context: HandlerContext,
  stopping: AbortSignal,
): AsyncIterable<Message> {
  const request = await readRequest(context);
  if (context.signal.aborted) return;
  // Its one request has been read, and a stream may last for days.
  context.values.get(meter).release();
  const exchange = toExchange(context);
  const controller = streamController(stopping);
  context.signal.addEventListener("abort", () => controller.abort());
  const replies = endpoint.call(request, exchange, controller.signal)[Symbol.asyncIterator]();
  // Connect abandons a stream whose reader has gone without closing its generator, which would then hold its permit.
  context.signal.addEventListener("abort", () => void replies.return?.().catch(() => {}));
  try {
    yield* { [Symbol.asyncIterator]: () => replies };
  } catch (error) {
    throw failed(context, error);
  } finally {
    controller.abort();
  }
}

async function* callBothWays(
  endpoint: EndpointByKind<"bidi_streaming">,
  context: HandlerContext,
): AsyncIterable<Message> {
  try {
    yield* endpoint.call(context.values.get(messages));
  } catch (error) {
    throw failed(context, error);
  }
}

function createHandler(endpoint: Endpoint, stopping: AbortSignal): UniversalHandlerFn {
  const implementation = (_empty: unknown, context: HandlerContext): unknown => {
    if (endpoint.kind === "unary") return callUnary(endpoint, context);
    return endpoint.kind === "server_streaming"
      ? callStream(endpoint, context, stopping)
      : callBothWays(endpoint, context);
  };
  const router = createConnectRouter({ acceptCompression: replyCompressions });
  return router.rpc(endpoint.method as never, implementation as never).handlers[0] as UniversalHandlerFn;
}

/** Serves Connect and gRPC-Web. It returns false, having done nothing, for a path that is no RPC. */
export function createConnectHandler(
  site: Site,
  endpoints: Endpoint[],
  stopping: AbortSignal,
  requestBytes: Limiter,
): (request: IncomingMessage, response: ServerResponse) => boolean {
  const handlers = new Map(
    endpoints.map((one) => [
      `/${one.method.parent.typeName}/${one.method.name}`,
      { endpoint: one, handler: createHandler(one, stopping) },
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
    const framing = parseFraming(request.headers);
    const isText = isGrpcWebText(request.headers["content-type"]);
    const bytes = createMeter(requestBytes, framing.encoding);
    response.once("close", bytes.release);
    const serve = async (): Promise<void> => {
      const values = createContextValues()
        .set(trace, request.trace)
        .set(meter, bytes)
        .set(authorization, () => rpcAuthorization(site, request.headers));
      const call = universalRequestFromNodeRequest(request, response, undefined, values);
      const body = drained(call.body as AsyncIterable<Uint8Array>);
      values.set(messages, readMessages(isText ? decodeBase64(body) : body, framing, bytes));
      const reply = await (isText ? asGrpcWebText(handler) : handler)(withEmptyMessage(call, framing));
      await universalResponseToNodeResponse(reply, response);
    };
    // Calls have answered for their own failures by now; what is left is a broken connection.
    serve().catch(() => response.destroy());
    return true;
  };
}
