import type { IncomingHttpHeaders } from "node:http";
import type { FastifyError, FastifyPluginAsync, FastifyReply, FastifyRequest } from "fastify";
import { clearCookie, readCookie, setCookie } from "../auth/cookies.ts";
import { linkPath, spendLink } from "../auth/links.ts";
import { attemptMs, callbackPath, createOidc, type OidcSettings } from "../auth/oidc.ts";
import { OidcRefusal } from "../auth/oidc-claims.ts";
import { markUsed, wasUsed } from "../auth/oidc-prompt.ts";
import { forgetReturn, homes, isLocalPath, rememberedReturn, toResumePath } from "../auth/return-to.ts";
import { isSessionKind, sessionCookie, sessionCookies } from "../auth/sessions.ts";
import { type HeldSessions, type SignedIn, sessionMs } from "../auth/sign-in.ts";
import { Failure } from "../common/errors.ts";
import type { Core } from "../core/core.ts";
import type { Attempt } from "../limits/throttle.ts";
import { toFailure } from "../rpc/failures.ts";
import { isPreview } from "./link-previews.ts";
import { sessionRoutes } from "./session.ts";
import { privateHeaders, sendPage, wantsPage } from "./sign-in-pages.ts";

const attemptCookie = "consentd_oidc";

function readSessions(core: Core, headers: IncomingHttpHeaders): HeldSessions {
  return { subject: sessionCookie(core, headers, "subject"), staff: sessionCookie(core, headers, "staff") };
}

/** Whether to ask before spending a link. Another site must not swap a person's session for one of its choosing. */
function needsButton(core: Core, { method, headers }: FastifyRequest): boolean {
  const isForeign = ["cross-site", "same-site"].includes(String(headers["sec-fetch-site"]));
  if (method === "POST") return isForeign;
  const hasSession = Object.values(readSessions(core, headers)).some(Boolean);
  return method === "HEAD" || isPreview(headers) || (isForeign && hasSession);
}

function enter(
  core: Core,
  request: FastifyRequest,
  reply: FastifyReply,
  { kind, token, returnTo }: SignedIn,
): FastifyReply {
  const remembered = kind === "subject" ? rememberedReturn(core, request.headers) : undefined;
  reply.header("set-cookie", setCookie(core, sessionCookies[kind], token, sessionMs[kind]));
  if (remembered) reply.header("set-cookie", forgetReturn(core));
  // People share browsers, so a person is asked first. A program has its cookies to itself.
  const resume = remembered && wantsPage(request) ? toResumePath(remembered) : remembered;
  return reply.redirect(returnTo ?? resume ?? homes[kind], 303);
}

function browserRoutes(core: Core, settings: OidcSettings | undefined): FastifyPluginAsync {
  const oidc = settings && createOidc(core, settings);
  return async (app) => {
    app.setErrorHandler((error: FastifyError | OidcRefusal | Failure, request, reply) => {
      const { trace } = request.raw;
      if (error instanceof OidcRefusal) {
        core.log.warn(
          { requestId: trace.requestId, problem: error.problem, error: error.cause },
          `sign-in refused: ${error.message}`,
        );
        return sendPage(reply, error.problem);
      }
      if (error instanceof Failure && error.reason === "RATE_LIMITED") {
        return sendPage(reply.header("retry-after", error.metadata.retry_after_seconds), "tooMany");
      }
      if (((error as FastifyError).statusCode ?? 500) < 500) return sendPage(reply, "badRequest");
      if (toFailure(error, core.log, trace).reason === "OVERLOADED")
        return sendPage(reply.header("retry-after", "1"), "unavailable", 429);
      return sendPage(reply, "unavailable");
    });

    app.route<{ Params: { "*": string }; Body: URLSearchParams | undefined }>({
      method: ["GET", "HEAD", "POST"],
      url: `${linkPath}*`,
      async handler(request, reply) {
        if (needsButton(core, request)) return sendPage(reply, "confirm");
        const attempt: Attempt = { kind: "link", address: request.ip, name: request.params["*"] };
        core.throttle.check(attempt);
        const nonce = request.body?.get("nonce") ?? undefined;
        const signedIn = await spendLink(core, attempt.name, readSessions(core, request.headers), nonce);
        if (signedIn) return enter(core, request, reply, signedIn);
        core.throttle.failed(attempt);
        return sendPage(reply, "deadLink");
      },
    });

    app.get<{ Querystring: { as?: unknown; return_to?: unknown } }>("/auth/oidc", async ({ query, headers }, reply) => {
      const { as: kind = "subject", return_to: returnTo } = query;
      if (!isSessionKind(kind) || !(returnTo === undefined || isLocalPath(returnTo)))
        return sendPage(reply, "badRequest");
      if (!oidc || !settings[kind]) return sendPage(reply, "noProvider");
      const { url, attempt } = await oidc.begin(kind, returnTo, wasUsed(core, headers));
      return reply.header("set-cookie", setCookie(core, attemptCookie, attempt, attemptMs)).redirect(url, 303);
    });

    app.get(callbackPath, { exposeHeadRoute: false }, async (request, reply) => {
      if (!oidc) return sendPage(reply, "noProvider");
      const query = request.url.replace(/^[^?]*\??/, "");
      const attempt: Attempt = {
        kind: "oidc",
        address: request.ip,
        name: new URLSearchParams(query).get("state") ?? "",
      };
      core.throttle.check(attempt);
      const encrypted = readCookie(core, request.headers, attemptCookie);
      const signedIn = await oidc.finish(query, encrypted, readSessions(core, request.headers)).catch((error) => {
        if (error instanceof OidcRefusal && error.problem !== "unavailable") core.throttle.failed(attempt);
        throw error;
      });
      reply.header("set-cookie", [clearCookie(core, attemptCookie), markUsed(core)]);
      return enter(core, request, reply, signedIn);
    });
  };
}

/** `/auth`: signing in by link or through the operator's provider, and the session that follows. */
export function signInRoutes(core: Core, oidc: OidcSettings | undefined): FastifyPluginAsync {
  return async (app) => {
    // The only body here is the form of a link's button.
    app.removeAllContentTypeParsers();
    app.addContentTypeParser("*", { parseAs: "string", bodyLimit: 1024 }, (_request, body, done) =>
      done(null, new URLSearchParams(body as string)),
    );
    app.addHook("onRequest", async (_request, reply) => {
      reply.headers(privateHeaders);
    });
    await app.register(browserRoutes(core, oidc));
    await app.register(sessionRoutes(core, oidc));
  };
}
