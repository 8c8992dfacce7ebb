import { Code } from "@connectrpc/connect";
import type { FastifyReply } from "fastify";
import type { Failure } from "../common/errors.ts";
import type { Surface } from "./surface.ts";

const statuses: Partial<Record<Code, number>> = {
  [Code.InvalidArgument]: 400,
  [Code.OutOfRange]: 400,
  [Code.Unauthenticated]: 401,
  [Code.PermissionDenied]: 403,
  [Code.NotFound]: 404,
  [Code.AlreadyExists]: 409,
  [Code.FailedPrecondition]: 409,
  [Code.Aborted]: 409,
  [Code.ResourceExhausted]: 429,
  [Code.Unavailable]: 503,
};

export function toUsualStatus(code: Code): number {
  return statuses[code] ?? 500;
}

function toHttpStatus(surface: Surface, failure: Failure): number {
  const usual = toUsualStatus(failure.code);
  return surface.errorStatus?.(failure, usual) ?? usual;
}

/** RFC 6750, 3: a request that showed nothing is told no error. */
function toChallenge({ reason, metadata }: Failure, authorization: string | undefined): string | undefined {
  const challenge = 'Bearer realm="consentd"';
  if (reason === "INVALID_TOKEN") return authorization ? `${challenge}, error="invalid_token"` : challenge;
  if (reason === "SESSION_MISMATCH") return challenge;
  if (reason !== "INSUFFICIENT_SCOPE") return undefined;
  return `${challenge}, error="insufficient_scope"${metadata.scope ? `, scope="${metadata.scope}"` : ""}`;
}

export function sendFailure(
  surface: Surface,
  reply: FastifyReply,
  failure: Failure,
  status: number = toHttpStatus(surface, failure),
): FastifyReply {
  const challenge = toChallenge(failure, reply.request.headers.authorization);
  if (challenge) reply.header("www-authenticate", challenge);
  const wait = failure.metadata.retry_after_seconds ?? (status === 503 || failure.reason === "OVERLOADED" ? "1" : "");
  if (wait) reply.header("retry-after", wait);
  return reply.code(status).header("cache-control", "no-store").send(surface.errorBody(failure, status));
}
