import type { IncomingMessage, ServerResponse } from "node:http";
import type { Message } from "@bufbuild/protobuf";
import { ConnectError, createConnectRouter, type HandlerContext } from "@connectrpc/connect";
import type { UniversalServerResponse } from "@connectrpc/connect/protocol";
import { errorToJsonBytes } from "@connectrpc/connect/protocol-connect";
import {
  compressionBrotli,
  compressionGzip,
  universalRequestFromNodeRequest,
  universalResponseToNodeResponse,
} from "@connectrpc/connect-node";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { type Endpoint, type Exchange, streamController } from "./endpoint.ts";
import { errorInfoOf, undecodable } from "./failures.ts";

function connectErrorOf(error: unknown, headers?: Record<string, string>): unknown {
  if (!(error instanceof Failure)) return error;
  return new ConnectError(error.message, error.code, headers, [{ desc: ErrorInfoSchema, value: errorInfoOf(error) }]);
}

function exchangeOf(context: HandlerContext): Exchange {
  // An answer holds personal data and is recorded once, so no cache may repeat it.
  context.responseHeader.set("cache-control", "no-store");
  return { authorization: context.requestHeader.get("authorization") ?? undefined, headers: {} };
}

function implementationOf(endpoint: Endpoint, stopping: AbortSignal): unknown {
  if (endpoint.kind === "bidi_streaming") return endpoint.call;
  if (endpoint.kind === "unary") {
    return async (request: Message, context: HandlerContext) => {
      const exchange = exchangeOf(context);
      const reply = await endpoint.call(request, exchange).catch((error) => {
        throw connectErrorOf(error, exchange.headers);
      });
      for (const [name, value] of Object.entries(exchange.headers)) context.responseHeader.set(name, value);
      return reply;
    };
  }
  return async function* (request: Message, context: HandlerContext) {
    const controller = streamController(stopping);
    context.signal.addEventListener("abort", () => controller.abort());
    const replies = endpoint.call(request, exchangeOf(context), controller.signal)[Symbol.asyncIterator]();
    // Connect abandons a stream whose reader has gone without closing its generator, which would then hold its place.
    context.signal.addEventListener("abort", () => void replies.return?.().catch(() => {}));
    try {
      yield* { [Symbol.asyncIterator]: () => replies };
    } catch (error) {
      throw connectErrorOf(error);
    } finally {
      controller.abort();
    }
  };
}

/** Connect's own error for a request that it cannot decode quotes the value, and has no ErrorInfo. This gives ours. */
async function withOwnDecodeError(response: UniversalServerResponse): Promise<UniversalServerResponse> {
  const { status, header, body } = response;
  if ((status !== 400 && status !== 500) || !body || header?.get("content-type") !== "application/json")
    return response;
  let bytes: Uint8Array = Buffer.concat(await Array.fromAsync(body));
  const error = JSON.parse(bytes.toString());
  if (!error.details && /^(cannot decode|parse binary)|call stack/.test(error.message)) {
    bytes = errorToJsonBytes(connectErrorOf(undecodable(new Error(error.message))) as ConnectError, undefined);
    header.set("content-length", String(bytes.length));
    return { ...response, status: 400, body: only(bytes) };
  }
  return { ...response, body: only(bytes) };
}

async function* only(bytes: Uint8Array): AsyncIterable<Uint8Array> {
  yield bytes;
}

/** Serves Connect and gRPC-Web. It returns false, having done nothing, for a path that is no RPC. */
export function createConnectHandler(
  endpoints: Endpoint[],
  stopping: AbortSignal,
): (request: IncomingMessage, response: ServerResponse) => boolean {
  const router = createConnectRouter({
    readMaxBytes: limits.messageBytes,
    acceptCompression: [compressionGzip, compressionBrotli],
    // A misspelt `expireTime` that was ignored would give a year's consent.
    jsonOptions: { ignoreUnknownFields: false },
    binaryOptions: { readUnknownFields: false },
  });
  for (const endpoint of endpoints) router.rpc(endpoint.method as never, implementationOf(endpoint, stopping) as never);
  const handlers = new Map(router.handlers.map((handler) => [handler.requestPath, handler]));

  return (request, response) => {
    const handler = handlers.get(request.url?.split("?", 1)[0] ?? "");
    if (!handler) return false;
    const serve = async (): Promise<void> => {
      const reply = await handler(universalRequestFromNodeRequest(request, response, undefined, undefined));
      await universalResponseToNodeResponse(await withOwnDecodeError(reply), response);
    };
    // Calls have answered for their own failures by now; what is left is a broken connection.
    serve().catch(() => response.destroy());
    return true;
  };
}
