import { createServer, type RequestListener, type Server } from "node:http";
import { constants, createSecureServer, type Http2ServerRequest, type Http2Session } from "node:http2";
import type { Socket } from "node:net";
import { freeStreamsEarly } from "../internals/http2-streams.ts";
import type { Tls } from "../rpc/tls.ts";

const timeouts = { keepAliveTimeout: 65_000, requestTimeout: 60_000 };

/**
 * HTTP/1.1 in clear; under TLS, HTTP/2 as well. Node gives both the same request and response, so the rest of the
 * listener sees one kind of server. A connection or a stream on which nothing moves for `idleMs` is closed.
 */
export function createListener(tls: Tls | undefined, idleMs: number, serve: RequestListener): Server {
  if (!tls) return createServer(timeouts, serve).setTimeout(idleMs);

  const { cert, key } = tls.current();
  const server = createSecureServer({
    cert,
    key,
    allowHTTP1: true,
    handshakeTimeout: 10_000,
    noDelay: true,
    // In megabytes. The default holds only two of the largest replies.
    maxSessionMemory: 64,
    settings: { maxConcurrentStreams: 1000 },
  });
  freeStreamsEarly(server);
  tls.onChange(({ cert, key }) => server.setSecureContext({ cert, key }));
  server.on("request", ({ stream }: Partial<Http2ServerRequest>) => {
    // Its neighbours may keep the connection busy.
    stream?.setTimeout(idleMs, () => stream.close(constants.NGHTTP2_CANCEL));
  });
  server.on("request", serve).setTimeout(idleMs);

  const sockets = new Set<Socket>();
  const sessions = new Set<Http2Session>();
  server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  server.on("session", (session) => sessions.add(session.once("close", () => sessions.delete(session))));
  const asHttp1 = server as unknown as Server;
  const closeIdleHttp1 = asHttp1.closeIdleConnections.bind(server);
  return Object.assign(asHttp1, timeouts, {
    closeIdleConnections() {
      closeIdleHttp1();
      // GOAWAY: a session takes no more calls, and ends with its last one.
      for (const session of sessions) session.close();
    },
    closeAllConnections() {
      for (const socket of sockets) socket.destroy();
    },
  });
}
