import { maxHeaderSize } from "node:http";
import { cors as connectCors } from "@connectrpc/connect";
import cors from "cors";
import Fastify, { type FastifyError, type FastifyInstance, type FastifyPluginAsync, type FastifyReply } from "fastify";
import type { OAuthSettings } from "../auth/oauth/authorize.ts";
import type { OidcSettings } from "../auth/oidc.ts";
import { homes } from "../auth/return-to.ts";
import { limits } from "../common/limits.ts";
import { authzenMetadata } from "../compat/authzen/index.ts";
import { restRoutes } from "../compat/index.ts";
import { echoRequestId } from "../compat/request-id.ts";
import { evenUrl, refuseBadPath, refuseRawUrl } from "../compat/urls.ts";
import type { Core } from "../core/core.ts";
import { publishedKeys } from "../ledger/signing-keys.ts";
import type { Limiter } from "../limits/limiter.ts";
import { createConnectHandler } from "../rpc/connect.ts";
import type { Endpoint } from "../rpc/endpoint.ts";
import { toFailure } from "../rpc/failures.ts";
import type { Tls } from "../rpc/tls.ts";
import { erasureRoute } from "./erasure.ts";
import { createListener } from "./listener.ts";
import { type MetricsSettings, metricsRoutes } from "./metrics.ts";
import { oauthRoutes } from "./oauth.ts";
import { requestLinkRoutes } from "./request-links.ts";
import { boundRoutes } from "./route-limiters.ts";
import { signInRoutes } from "./sign-in.ts";
import { sendPage, wantsPage } from "./sign-in-pages.ts";
import { traceRequest, traceRoutes } from "./traces.ts";
import { webRoutes } from "./web/routes.ts";

export interface HttpOptions {
  oauth: OAuthSettings;
  corsOrigins: string[];
  oidc: OidcSettings | undefined;
  /** The proxies whose word on a caller's address is taken. */
  trustProxy: string[];
  tls: Tls | undefined;
  metrics: MetricsSettings;
  stopping: AbortSignal;
  requestBytes: Limiter;
  isReady(): Promise<boolean>;
}

const consentHeaders = ["X-Consent-Status", "X-Consent-Scope", "X-Consent-Expires", "X-Consent-Purpose"];
const restHeaders = ["X-Consent-Purpose", "X-ConsentBB-IndividualId", "If-Match"];

/** A program gets JSON, and a person a page that says what to do next. */
function sendError(reply: FastifyReply, status: number, body: { code: string; message: string }): FastifyReply {
  if (!wantsPage(reply.request)) return reply.code(status).send(body);
  if (status === 404) return sendPage(reply, "notFound");
  return sendPage(reply, status === 429 || status >= 500 ? "unavailable" : "badRequest", status);
}

/** The routes that pass through no RPC. */
function ownRoutes(core: Core, options: HttpOptions): FastifyPluginAsync {
  return async (app) => {
    boundRoutes(app);
    app.get("/healthz", async () => ({ status: "ok" }));
    app.get("/readyz", async (_request, reply) => {
      const ready = await options.isReady();
      return reply.code(ready ? 200 : 503).send({ status: ready ? "ready" : "not ready" });
    });
    app.get("/.well-known/jwks.json", () => publishedKeys(core.database.em()));
    app.get("/.well-known/authzen-configuration", { onSend: echoRequestId }, async () =>
      authzenMetadata(core.publicUrl()),
    );
    await app.register(metricsRoutes(core, options.metrics));
    await app.register(oauthRoutes(core, options.oauth, options.oidc?.subject ? "/auth/oidc" : homes.subject));
    await app.register(signInRoutes(core, options.oidc));
    await app.register(erasureRoute(core));
    await app.register(requestLinkRoutes(core));
    await app.register(webRoutes, { timeZone: core.timeZone });
  };
}

/** The HTTP listener: RPCs go straight to Connect, and everything else to Fastify. */
export async function createHttpServer(
  core: Core,
  endpoints: Endpoint[],
  options: HttpOptions,
): Promise<FastifyInstance> {
  const serveRpc = createConnectHandler(core, endpoints, options.stopping, options.requestBytes);
  const allowOrigins = cors({
    origin: options.corsOrigins,
    methods: [...connectCors.allowedMethods, "PUT", "PATCH", "DELETE"],
    allowedHeaders: [
      ...connectCors.allowedHeaders,
      "Authorization",
      "X-Request-Id",
      "Consentd-Acting-For",
      ...restHeaders,
    ],
    exposedHeaders: [
      ...connectCors.exposedHeaders,
      ...consentHeaders,
      "Retry-After",
      "WWW-Authenticate",
      "Location",
      "ETag",
      "X-Request-Id",
    ],
    maxAge: 7200,
  });

  const app = Fastify({
    bodyLimit: limits.messageBytes,
    trustProxy: options.trustProxy.length > 0 && options.trustProxy,
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: maxHeaderSize },
    rewriteUrl: ({ url }) => evenUrl(url ?? "/"),
    // Fastify's own would repeat the path, which may hold an identifier.
    frameworkErrors: (_error, request, reply: FastifyReply) =>
      refuseBadPath(request.url, reply) ??
      sendError(reply, 400, { code: "invalid_argument", message: "the path is not well formed" }),
    serverFactory: (serveOther) =>
      // Heartbeats keep a stream busy, so the timeout closes only one whose reader has stopped reading.
      createListener(options.tls, core.slowReaderMs + 90_000, (request, response) => {
        traceRequest(core, request, response);
        response.setHeader("x-content-type-options", "nosniff");
        allowOrigins(request, response, () => serveRpc(request, response) || serveOther(request, response));
      }),
  });

  app.server.maxConnections = limits.connections;
  traceRoutes(app);
  // Routes that read a body bring a parser. Fastify's own would parse a stranger's JSON, even for a path that has no route.
  app.removeAllContentTypeParsers();
  app.addHook("onSend", (request, reply, _payload, done) => {
    // Fastify sets it after a bad body, but HTTP/2 has no such header.
    if (request.raw.httpVersionMajor === 2) reply.removeHeader("connection");
    done();
  });
  app.server.prependListener("clientError", refuseRawUrl);
  // Fastify's own would send the error's message, which may be the database's.
  app.setErrorHandler((error: FastifyError, request, reply) => {
    if (error.statusCode !== undefined && error.statusCode < 500) {
      return sendError(reply, error.statusCode, {
        code: "invalid_argument",
        message: "the request is not well formed",
      });
    }
    const { reason, message } = toFailure(error, core.log, request.raw.trace);
    if (reason === "INTERNAL") return sendError(reply, 500, { code: "internal", message });
    const [status, code] = reason === "OVERLOADED" ? [429, "resource_exhausted"] : [503, "unavailable"];
    return sendError(reply.header("retry-after", "1"), status, { code, message });
  });
  // Each of these is bounded by the RPCs that it calls.
  await app.register(restRoutes(core, endpoints, options.requestBytes));
  await app.register(ownRoutes(core, options));
  // This too, in place of one that repeats the path.
  app.setNotFoundHandler((request, reply) =>
    wantsPage(request) && /^\/(\?|$)/.test(request.url)
      ? reply.redirect(homes.subject, 303)
      : sendError(reply, 404, { code: "unimplemented", message: "no such route or RPC" }),
  );
  await app.ready();
  return app;
}
