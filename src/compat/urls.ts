import type { Duplex } from "node:stream";
import type { FastifyReply } from "fastify";
import { invalid } from "../common/errors.ts";
import { sendFailure } from "./errors.ts";
import { surfaces } from "./index.ts";
import type { Surface } from "./surface.ts";

function surfaceAt(url: string): Surface | undefined {
  return surfaces.find(({ prefix }) => url.startsWith(`${prefix}/`));
}

/** Evens out what clients escape differently: the `$` before an action, and a `#` in an identifier. */
export function evenUrl(url: string): string {
  return surfaceAt(url) ? url.replaceAll("/%24", "/$").replaceAll("#", "%23") : url;
}

/** Answers for a path that the router cannot decode. Undefined if the path is no surface's. */
export function refuseBadPath(url: string, reply: FastifyReply): FastifyReply | undefined {
  const surface = surfaceAt(url);
  return surface && sendFailure(surface, reply, invalid("path", "must be percent-encoded UTF-8"));
}

/** curl sends a query's non-Latin letters raw, and Node refuses them before there is a request to answer. */
export function refuseRawUrl(error: Error & { code?: string; rawPacket?: Buffer }, socket: Duplex): void {
  if (error.code !== "HPE_INVALID_URL" || !socket.writable) return;
  const surface = surfaceAt(error.rawPacket?.toString("latin1", 0, 64).split(" ")[1] ?? "");
  if (!surface) return;
  const failure = invalid("url", "letters outside ASCII must be percent-encoded, as UTF-8");
  const body = JSON.stringify(surface.errorBody(failure, 400));
  const headers = `content-type: application/json\r\ncontent-length: ${Buffer.byteLength(body)}\r\nconnection: close`;
  socket.write(`HTTP/1.1 400 Bad Request\r\n${headers}\r\n\r\n${body}`);
  socket.destroy();
}
