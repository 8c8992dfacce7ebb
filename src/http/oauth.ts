import formbody from "@fastify/formbody";
import type { FastifyError, FastifyPluginAsync } from "fastify";
import type { Core } from "../access/core.ts";
import { createTokenEndpoint } from "../auth/oauth.ts";
import { toFailure } from "../rpc/failures.ts";

/** `/oauth`, whose errors follow RFC 6749, 5.2. */
export function oauthRoutes(core: Core): FastifyPluginAsync {
  const token = createTokenEndpoint(core);
  return async (app) => {
    app.removeAllContentTypeParsers();
    await app.register(formbody, { bodyLimit: 64 * 1024 });
    app.addHook("onRequest", async (_request, reply) => {
      reply.header("cache-control", "no-store");
    });
    app.setErrorHandler((error: FastifyError, _request, reply) => {
      if (error.statusCode !== undefined && error.statusCode < 500) {
        return reply.code(400).send({
          error: "invalid_request",
          error_description: "send a form (application/x-www-form-urlencoded) of at most 64 KiB",
        });
      }
      const { reason, message } = toFailure(error, core.log, "OAuth");
      const [status, code] = reason === "INTERNAL" ? [500, "server_error"] : [503, "temporarily_unavailable"];
      return reply.code(status).send({ error: code, error_description: message });
    });

    app.all("/oauth/token", async ({ method, headers, body }, reply) => {
      const answer = await token({ method, headers: headers as Record<string, string>, body: body ?? {} });
      return reply.code(answer.status).headers(answer.headers).send(answer.body);
    });
  };
}
