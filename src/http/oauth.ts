import formbody from "@fastify/formbody";
import type { FastifyError, FastifyPluginAsync, FastifyReply, FastifyRequest } from "fastify";
import { beginAuthorization, type OAuthSettings } from "../auth/oauth/authorize.ts";
import { serverMetadata } from "../auth/oauth/discovery.ts";
import { finishAuthorization } from "../auth/oauth/finish.ts";
import { introspectToken } from "../auth/oauth/introspect.ts";
import { serveClient, toDescription } from "../auth/oauth/protocol.ts";
import { revokeToken } from "../auth/oauth/revoke.ts";
import { grantTokens } from "../auth/oauth/token.ts";
import { isLocalPath, longestReturn, rememberReturn } from "../auth/return-to.ts";
import { checkSignedInAs, findSession, type SessionCall, sessionCookie } from "../auth/sessions.ts";
import { type FailureReason, invalid } from "../common/errors.ts";
import { signedInAsHeader, signedInAsParameter } from "../common/signed-in-as.ts";
import { bearerToken } from "../core/authenticate.ts";
import type { Core } from "../core/core.ts";
import { admitCall } from "../core/rate-limit.ts";
import { toFailure } from "../rpc/failures.ts";
import { type PageName, sendPage, wantsPage } from "./sign-in-pages.ts";

const clientEndpoints = [
  ["/oauth/token", "IssueToken", grantTokens],
  ["/oauth/revoke", "RevokeToken", revokeToken],
  ["/oauth/introspect", "IntrospectToken", introspectToken],
] as const;

const finishPath = "/oauth/authorize/:id/finish";

const errors: Partial<Record<FailureReason, [status: number, error: string]>> = {
  INVALID_FIELD: [400, "invalid_request"],
  ILLEGAL_STATE: [400, "invalid_request"],
  NOT_FOUND: [404, "invalid_request"],
  INVALID_TOKEN: [401, "access_denied"],
  SESSION_MISMATCH: [401, "access_denied"],
  NOT_PERMITTED: [403, "access_denied"],
  RATE_LIMITED: [429, "temporarily_unavailable"],
  OVERLOADED: [429, "temporarily_unavailable"],
  INTERNAL: [500, "server_error"],
};

/** What a person is told in place of an error that is for developers. */
function choosePage({ routeOptions }: FastifyRequest, reason: FailureReason, status: number): PageName {
  if (reason === "SESSION_MISMATCH") return "someoneElse";
  if (reason === "RATE_LIMITED") return "tooMany";
  if (status === 429 || status >= 500) return "unavailable";
  return routeOptions.url === finishPath ? "noWayBack" : "badApp";
}

/** Another site may cause these navigations, as a client's must. Neither decides anything: the subject's answer does. */
async function findCookieSession(core: Core, name: string, request: FastifyRequest): Promise<SessionCall | undefined> {
  const { headers, query } = request;
  const token = bearerToken(headers.authorization) ?? sessionCookie(core, headers, "subject");
  const session = await findSession(core, name, token, "subject");
  if (session) admitCall(core.calls, session.caller);
  checkSignedInAs(session, (query as Record<string, unknown>)[signedInAsParameter] ?? headers[signedInAsHeader]);
  return session;
}

/** The cookie brings back a person who signs in by a link, which knows nothing of this visit. */
function sendToSignIn(core: Core, path: string, { url }: FastifyRequest, reply: FastifyReply): FastifyReply {
  if (!isLocalPath(url)) throw invalid("request", `must be at most ${longestReturn} characters, percent-encoded`);
  reply.header("set-cookie", rememberReturn(core, url));
  return reply.redirect(`${core.publicUrl()}${path}?${new URLSearchParams({ return_to: url })}`, 303);
}

/** `/oauth`, whose errors follow RFC 6749, 5.2, and its metadata. A signed-out browser goes to `signInPath`. */
export function oauthRoutes(core: Core, settings: OAuthSettings, signInPath: string): FastifyPluginAsync {
  return async (app) => {
    app.removeAllContentTypeParsers();
    await app.register(formbody, { bodyLimit: 64 * 1024 });
    app.addHook("onRequest", async (_request, reply) => {
      reply.headers({ "cache-control": "no-store", "referrer-policy": "no-referrer" });
    });
    app.setErrorHandler((error: FastifyError, request, reply) => {
      if (error.statusCode !== undefined && error.statusCode < 500) {
        return reply.code(400).send({
          error: "invalid_request",
          error_description: "send a form (application/x-www-form-urlencoded) of at most 64 KiB",
        });
      }
      const { reason, message, metadata } = toFailure(error, core.log, request.raw.trace);
      const [status, code] = errors[reason] ?? [503, "temporarily_unavailable"];
      if (code === "temporarily_unavailable") reply.header("retry-after", metadata.retry_after_seconds ?? "1");
      if (request.method === "GET" && wantsPage(request)) {
        const page = choosePage(request, reason, status);
        return sendPage(reply, page, status, page === "badApp" ? toDescription(message) : undefined);
      }
      return reply.code(status).send({ error: code, error_description: toDescription(message) });
    });

    app.get("/.well-known/oauth-authorization-server", async () => serverMetadata(core));

    for (const [path, name, endpoint] of clientEndpoints) {
      app.all(path, { config: { hasOwnLimiter: true } }, async (_request, reply) =>
        reply.send(await serveClient(core, name, endpoint, reply)),
      );
    }

    // A link checker's HEAD must not open a request, or use up its one code.
    const noHead = { exposeHeadRoute: false };
    app.get<{ Querystring: Record<string, string | string[]> }>("/oauth/authorize", noHead, async (request, reply) => {
      const session = await findCookieSession(core, "Authorize", request);
      const next = await beginAuthorization(core, settings, session, request.query);
      return next === undefined ? sendToSignIn(core, signInPath, request, reply) : reply.redirect(next, 303);
    });
    app.get<{ Params: { id: string } }>(finishPath, noHead, async (request, reply) => {
      const session = await findCookieSession(core, "FinishAuthorization", request);
      if (!session) return sendToSignIn(core, signInPath, request, reply);
      return reply.redirect(await finishAuthorization(core, session, request.params.id), 303);
    });
  };
}
