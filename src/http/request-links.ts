import { fromJsonString, toJson } from "@bufbuild/protobuf";
import { Code } from "@connectrpc/connect";
import type { FastifyPluginAsync, RouteHandlerMethod } from "fastify";
import {
  type RequestLinkCall,
  RequestLinkCallSchema,
  RequestLinkViewSchema,
} from "../../gen/consentd/v1/request_link_pb.ts";
import { answerByLink, readByLink } from "../campaigns/use-link.ts";
import { Failure, invalid } from "../common/errors.ts";
import { checkHygiene } from "../common/hygiene.ts";
import type { Core } from "../core/core.ts";
import type { Attempt } from "../limits/throttle.ts";
import { privateHeaders } from "./sign-in-pages.ts";

const bodyLimit = 64 * 1024;

const statuses: Partial<Record<Code, number>> = {
  [Code.InvalidArgument]: 400,
  [Code.NotFound]: 404,
  [Code.Aborted]: 409,
  [Code.FailedPrecondition]: 410,
  [Code.ResourceExhausted]: 429,
};

function parseCall(body: unknown): RequestLinkCall {
  try {
    return fromJsonString(RequestLinkCallSchema, String(body));
  } catch {
    throw invalid("body", "must be a RequestLinkCall in JSON");
  }
}

/** What the page at `/answer` calls. No cookie is read or set: the link alone says whose request it is. */
export function requestLinkRoutes(core: Core): FastifyPluginAsync {
  function serve(work: (sent: RequestLinkCall) => Promise<unknown>): RouteHandlerMethod {
    return async ({ body, ip }, reply) => {
      reply.headers(privateHeaders);
      const attempt: Attempt = { kind: "link", address: ip, name: "" };
      try {
        const sent = parseCall(body);
        checkHygiene(sent);
        attempt.name = sent.secret;
        core.throttle.check(attempt);
        return await work(sent);
      } catch (error) {
        const status = error instanceof Failure && statuses[error.code];
        if (!status) throw error;
        if (status === 404) core.throttle.failed(attempt);
        return reply.code(status).send({ reason: error.reason, message: error.message });
      }
    };
  }
  return async (app) => {
    app.addContentTypeParser("application/json", { parseAs: "string", bodyLimit }, (_request, body, done) =>
      done(null, body),
    );
    app.post(
      "/answer/read",
      serve(async (sent) => toJson(RequestLinkViewSchema, await readByLink(core, sent))),
    );
    app.post(
      "/answer/submit",
      serve((sent) => answerByLink(core, sent).then(() => ({}))),
    );
  };
}
