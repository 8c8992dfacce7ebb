import type { IncomingMessage, ServerResponse } from "node:http";
import type { FastifyInstance, FastifyRequest } from "fastify";
import { Failure } from "../common/errors.ts";
import { beginTrace, endTrace, requestIdHeader, type Trace } from "../common/trace.ts";
import type { Core } from "../core/core.ts";

declare module "node:http" {
  interface IncomingMessage {
    /** Set by the HTTP listener before anything else sees the request. */
    trace: Trace;
  }
}

/** Gives a request its id, and accounts for it once its reply is over. Whatever serves it gives it a better name. */
export function traceRequest(core: Core, request: IncomingMessage, response: ServerResponse): void {
  const trace = beginTrace("http", "unmatched", request.headers[requestIdHeader]);
  request.trace = trace;
  response.setHeader(requestIdHeader, trace.requestId);
  response.on("close", () => {
    if (response.statusCode >= 400) trace.failure ??= `HTTP_${response.statusCode}`;
    else if (!response.writableEnded && !trace.isStream) trace.failure ??= "CANCELLED";
    endTrace(core, trace);
  });
}

function formatRoute({ method, routeOptions }: FastifyRequest): string {
  return routeOptions.url === undefined ? "unmatched" : `${method} ${routeOptions.url}`;
}

/** Names each request after its route, and notes why one failed. */
export function traceRoutes(app: FastifyInstance): void {
  app.addHook("onRequest", (request, _reply, done) => {
    request.raw.trace.call = formatRoute(request);
    done();
  });
  app.addHook("onError", (request, _reply, error: Error, done) => {
    if (error instanceof Failure) request.raw.trace.failure = error.reason;
    done();
  });
}
