import type { FastifyPluginAsync } from "fastify";
import { RightsRequestStateSchema } from "../../gen/consentd/v1/rights_request_pb.ts";
import { isOwnOrigin, sessionCookie } from "../auth/sessions.ts";
import { hashSecret } from "../common/keys.ts";
import type { Core } from "../core/core.ts";
import { findStateByReference } from "../registry/rights-requests/reference.ts";
import { privateHeaders } from "./sign-in-pages.ts";

const erasedSql = `
  select s.id from tokens t join subjects s on s.id = t.subject_id
  where t.hash = ? and t.kind = 'access' and t.consent_id is null and t.expire_time > now()
    and s.erase_time is not null and not exists (select from merged_subjects where id = s.id)`;

/**
 * An erasure ends the session that asked for it, so a page that lost the reply cannot retry. Here the ended session's
 * cookie learns that one fact, about its own subject only, for as long as the session would have lasted.
 */
export function erasureRoute(core: Core): FastifyPluginAsync {
  return async (app) => {
    app.get<{ Querystring: { subject?: unknown } }>("/auth/erasure", async ({ headers, query }, reply) => {
      reply.headers(privateHeaders);
      const token = isOwnOrigin(core, headers) ? sessionCookie(core, headers, "subject") : undefined;
      if (token === undefined) return { confirmed: false };
      const rows = await core.database.em().execute<{ id: string }[]>(erasedSql, [hashSecret(token)]);
      return { confirmed: rows.some(({ id }) => id === query.subject) };
    });
    // Someone who was erased on request has no session at all. Their reference tells the state, and nothing else.
    app.get<{ Querystring: { reference?: unknown } }>("/auth/erasure-request", async ({ query }, reply) => {
      reply.headers(privateHeaders);
      const state = await findStateByReference(core.database.em(), String(query.reference));
      return state === undefined ? {} : { state: RightsRequestStateSchema.value[state]?.name };
    });
  };
}
