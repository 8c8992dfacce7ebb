import type { FastifyReply, FastifyRequest } from "fastify";
import { requestIdHeader } from "../common/trace.ts";

/** An `onSend` hook that returns the caller's request id, whatever it is. The log still takes only harmless ids. */
export async function echoRequestId(request: FastifyRequest, reply: FastifyReply, payload: unknown): Promise<unknown> {
  const id = request.headers[requestIdHeader];
  if (id === undefined) return payload;
  reply.header(requestIdHeader, id);
  // Node writes the headers in the encoding of a string body, which would change an id's bytes outside ASCII.
  return typeof payload === "string" ? Buffer.from(payload) : payload;
}
