import { finished } from "node:stream";
import type { FastifyError, FastifyInstance, FastifyPluginAsync, FastifyReply, FastifyRequest } from "fastify";
import { invalid, notFound, overLimit } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import type { Core } from "../core/core.ts";
import type { Limiter } from "../limits/limiter.ts";
import { toFailure } from "../rpc/failures.ts";
import { createMeter, decodedBytes } from "../rpc/meter.ts";
import { type Admitted, admit } from "./admit.ts";
import { parseBody } from "./body.ts";
import { sendFailure } from "./errors.ts";
import { echoRequestId } from "./request-id.ts";
import type { RpcFactory } from "./rpc.ts";
import type { OpenRequest, Surface } from "./surface.ts";

/** Anyone may post to an open route, so it reads little. */
const openBodyBytes = 64 * 1024;

function toOpenRequest(
  core: Core,
  requestBytes: Limiter,
  formAllowed: boolean,
  request: FastifyRequest,
  reply: FastifyReply,
): OpenRequest {
  const { headers, body, url } = request;
  function holdValues(values: number): void {
    const bytes = decodedBytes(values);
    if (bytes === 0) return;
    requestBytes.enter(bytes);
    finished(reply.raw, () => requestBytes.leave(bytes));
  }
  return {
    core,
    params: request.params as Record<string, string>,
    query: new URLSearchParams(url.replace(/^[^?]*/, "")),
    headers,
    body: Buffer.isBuffer(body) ? parseBody(body, headers["content-type"] ?? "", formAllowed, holdValues) : undefined,
    reply,
  };
}

function answerErrors(app: FastifyInstance, core: Core, surface: Surface): void {
  app.setNotFoundHandler((_request, reply) => sendFailure(surface, reply, notFound("path", "route"), 404));
  app.setErrorHandler((error: FastifyError, request, reply) => {
    if (error.statusCode === 413) {
      // Closed while the caller is still sending, the connection would break before they could read this.
      reply.removeHeader("connection");
      return sendFailure(surface, reply, overLimit("body", request.routeOptions.bodyLimit, "bytes"), 413);
    }
    const failure =
      error.statusCode !== undefined && error.statusCode < 500
        ? invalid("body", "cannot be read; check Content-Type and Content-Length")
        : toFailure(error, core.log, request.raw.trace);
    return sendFailure(surface, reply, failure);
  });
}

/** The caller is known by now, so it is taken at its word, and refused before its body is read. */
function holdBody(requestBytes: Limiter, { headers, raw }: FastifyRequest, reply: FastifyReply): void {
  if (raw.method === "GET") return;
  const isUnsized = headers["transfer-encoding"] !== undefined || raw.httpVersionMajor === 2;
  const size = Number(headers["content-length"] ?? (isUnsized && headers["content-type"] ? Infinity : 0));
  const meter = createMeter(requestBytes, undefined);
  meter.add(Math.min(size, limits.messageBytes));
  finished(reply.raw, meter.release);
}

/** A surface's routes, to be registered under its prefix. Whatever goes wrong there is answered in its dialect. */
export function surfaceRoutes(
  core: Core,
  rpcFor: RpcFactory,
  surface: Surface,
  requestBytes: Limiter,
): FastifyPluginAsync {
  return async (app) => {
    app.removeAllContentTypeParsers();
    app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, bytes, done) => done(null, bytes));
    app.decorateRequest("admitted", null);
    if (surface.echoesRequestId) app.addHook("onSend", echoRequestId);
    answerErrors(app, core, surface);

    for (const route of surface.routes) {
      app.route({
        method: route.method,
        url: route.path,
        bodyLimit: route.open ? openBodyBytes : limits.messageBytes,
        // A HEAD would be recorded as a read that released nothing.
        exposeHeadRoute: false,
        async onRequest(request, reply) {
          reply.header("cache-control", "no-store");
          if (route.open) return;
          request.setDecorator("admitted", await admit(core, surface, request.headers));
          holdBody(requestBytes, request, reply);
        },
        async handler(request, reply) {
          const plain = toOpenRequest(core, requestBytes, Boolean(route.open || surface.acceptsForms), request, reply);
          if (route.open) return reply.send(await route.handle(plain));
          const { authorization, caller } = request.getDecorator<Admitted>("admitted");
          const rpc = rpcFor(
            request.raw.trace,
            authorization,
            (headers) => reply.headers(headers),
            surface.countsEachRpc,
          );
          return reply.send(await route.handle({ ...plain, rpc, caller }));
        },
      });
    }
  };
}
