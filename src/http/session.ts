import { create, toJson } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { FastifyError, FastifyPluginAsync, FastifyRequest } from "fastify";
import {
  SignInMethod,
  SignInStatusSchema,
  StaffSessionSchema,
  SubjectSessionSchema,
} from "../../gen/consentd/v1/sign_in_pb.ts";
import { clearCookie } from "../auth/cookies.ts";
import { handOverAuthorization } from "../auth/oauth/hand-over.ts";
import type { ClaimRules } from "../auth/oidc-claims.ts";
import { markUsed } from "../auth/oidc-prompt.ts";
import { rememberReturn } from "../auth/return-to.ts";
import {
  checkSignedInAs,
  findSession,
  isOwnOrigin,
  isSessionKind,
  type SessionCall,
  type SessionKind,
  sessionCookies,
  sessionHeader,
  sessionToken,
} from "../auth/sessions.ts";
import { signOut } from "../auth/sign-in.ts";
import { Failure, invalid, notPermitted } from "../common/errors.ts";
import { signedInAsHeader } from "../common/signed-in-as.ts";
import type { Core } from "../core/core.ts";
import { withPriority } from "../core/priority.ts";
import { sendPage, wantsPage } from "./sign-in-pages.ts";

/** What a page asks of its own session: who is signed in, and to sign out. */
export function sessionRoutes(core: Core, provider: ClaimRules | undefined): FastifyPluginAsync {
  const findRequestSession = (
    request: FastifyRequest,
    name: string,
    kind: SessionKind,
  ): Promise<SessionCall | undefined> => findSession(core, name, sessionToken(core, request.headers, kind), kind);
  const listMethods = (kind: SessionKind): SignInMethod[] =>
    provider?.[kind] ? [SignInMethod.LINK, SignInMethod.OIDC] : [SignInMethod.LINK];

  return async (app) => {
    app.setErrorHandler((error: FastifyError | Failure, request, reply) => {
      const reason = error instanceof Failure ? error.reason : undefined;
      if (reason === "SESSION_MISMATCH") {
        if (wantsPage(request)) return sendPage(reply, "someoneElse");
        return reply.code(401).send({ code: "unauthenticated", reason, message: error.message });
      }
      if (wantsPage(request) && (reason === "NOT_PERMITTED" || reason === "INVALID_FIELD")) {
        return sendPage(reply, "badRequest", reason === "NOT_PERMITTED" ? 403 : 400);
      }
      if (reason === "NOT_PERMITTED")
        return reply.code(403).send({ code: "permission_denied", message: error.message });
      if (reason === "INVALID_FIELD") return reply.code(400).send({ code: "invalid_argument", message: error.message });
      throw error;
    });

    app.get("/auth/session", async (request, reply) => {
      const status = create(SignInStatusSchema, {
        subjectMethods: listMethods("subject"),
        staffMethods: listMethods("staff"),
      });
      for (const kind of ["subject", "staff"] as const) {
        const caller = (await findRequestSession(request, "GetSession", kind))?.caller;
        if (!caller) continue;
        const { subjectId, staffId, clientId, end } = caller.credential;
        const expireTime = timestampFromMs(end);
        if (caller.kind === "subject") {
          status.subject = create(SubjectSessionSchema, { subjectId, linkIssuerId: clientId, expireTime });
        } else {
          status.staff = create(StaffSessionSchema, { staffId, clientId, scopes: [...caller.scopes], expireTime });
        }
      }
      // A page counts down from this, as the clock of a phone may be wrong.
      reply.header("date", new Date(core.clock.now()).toUTCString());
      return toJson(SignInStatusSchema, status);
    });

    app.post<{ Querystring: { as?: unknown; request?: unknown } }>("/auth/sign-out", async (request, reply) => {
      const { headers, query } = request;
      // Another site's form carries no cookie, but the reply to it could still clear one.
      if (!headers.authorization && !isOwnOrigin(core, headers))
        throw notPermitted("only consentd's own pages sign out");
      const only = query.as ?? headers[sessionHeader];
      if (only !== undefined && !isSessionKind(only)) throw invalid("as", "must be subject or staff");
      const signedInAs = headers[signedInAsHeader];
      if (signedInAs !== undefined && !only) throw invalid("as", `is required with ${signedInAsHeader}`);
      let returnTo: string | undefined;
      for (const kind of only ? [only] : (["subject", "staff"] as const)) {
        const call = await findRequestSession(request, "SignOut", kind);
        checkSignedInAs(call, signedInAs);
        if (call) returnTo ??= await handOverAuthorization(withPriority(core), call, query.request);
        if (call) await signOut(withPriority(core), call);
        if (!headers.authorization) reply.header("set-cookie", clearCookie(core, sessionCookies[kind]));
      }
      if (provider && !headers.authorization) reply.header("set-cookie", markUsed(core));
      if (returnTo) reply.header("set-cookie", rememberReturn(core, returnTo));
      if (wantsPage(request)) return sendPage(reply, "signedOut");
      return returnTo ? { returnTo } : reply.code(204).send();
    });
  };
}
