import type { Http2Session } from "node:http2";
import type * as grpc from "@grpc/grpc-js";
import type { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { listHttp2Servers, toCallInternals } from "../internals/grpc-js.ts";
import { freeStreamsEarly } from "../internals/http2-streams.ts";
import type { Limiter } from "../limits/limiter.ts";
import { messageTooLarge } from "./failures.ts";
import { createMeter, type Meter } from "./meter.ts";

const meters = new WeakMap<grpc.Metadata, Meter>();

/** Undefined for a call whose request is small. */
export function findMeter({ metadata }: { metadata: grpc.Metadata }): Meter | undefined {
  return meters.get(metadata);
}

/** A byte of flags, and four of length. */
const prefixBytes = 5;

/** The size that a call's first message states for itself: in its prefix, and if it is gzip, in its last four bytes. */
function statedSize(first: Buffer, latest: Buffer, received: number, encoding: string): number {
  if (first.length < prefixBytes) return 0;
  const sent = first.readUInt32BE(1);
  const endsGzip = encoding === "gzip" && first[0] === 1 && received === prefixBytes + sent;
  return endsGzip && Math.min(sent, latest.length) >= 4 ? Math.max(sent, latest.readUInt32LE(latest.length - 4)) : sent;
}

/** Refuses a request, part of the way through, when it is too large or the node holds too many large ones. */
export function meterRequests(
  limiter: Limiter,
  refuse: (path: string, metadata: grpc.Metadata, failure: Failure) => grpc.StatusObject,
): grpc.ServerInterceptor {
  return ({ path }, call) => {
    const { stream, metadata, incomingEncoding } = toCallInternals(call);
    let meter: Meter | undefined;
    let first: Buffer | undefined;
    let received = 0;
    let unmetered = 0;

    // Ahead of the library's own listener, which drops what comes after a refusal.
    stream.prependListener("data", function count(chunk: Buffer) {
      first ??= chunk;
      received += chunk.length;
      unmetered += chunk.length;
      const isTooLarge = statedSize(first, chunk, received, incomingEncoding) > limits.messageBytes;
      if (!meter && !isTooLarge && unmetered <= limits.smallRequestBytes && incomingEncoding === "identity") return;
      if (stream.destroyed) return;
      if (!meter) {
        meter = createMeter(limiter, incomingEncoding);
        meters.set(metadata, meter);
        stream.once("close", meter.release);
      }
      try {
        if (isTooLarge) throw messageTooLarge();
        meter.add(unmetered);
        unmetered = 0;
      } catch (refusal) {
        stream.off("data", count);
        call.sendStatus(refuse(path, metadata, refusal as Failure));
        // The library keeps what it has read until the stream closes, which the caller might put off.
        setImmediate(() => stream.close());
      }
    });
    // Not wrapped, which would slow every call and hide its stream from the next interceptor.
    return call as grpc.ServerInterceptingCall;
  };
}

const connections = new WeakMap<Http2Session, { streams: number; limit: number }>();

/** Streams stay open, so a connection that has many gets a higher limit. Otherwise they would block its unary calls. */
export const raiseLimitForStreams: grpc.ServerInterceptor = ({ responseStream }, call) => {
  const { stream } = toCallInternals(call);
  const session = responseStream ? stream.session : undefined;
  if (session) {
    const connection = connections.get(session) ?? { streams: 0, limit: limits.callsPerGrpcConnection };
    connections.set(session, connection);
    connection.streams++;
    stream.once("close", () => connection.streams--);
    // It doubles, because HTTP/2 allows only a few changes of settings to be outstanding.
    if (
      connection.limit - connection.streams < limits.callsPerGrpcConnection / 2 &&
      connection.limit < 2 * limits.streamsPerClient
    ) {
      connection.limit *= 2;
      session.settings({ maxConcurrentStreams: connection.limit });
    }
  }
  return call as grpc.ServerInterceptingCall;
};

/** For a server that has been bound. */
export function boundListeners(server: grpc.Server): void {
  for (const listener of listHttp2Servers(server)) {
    listener.maxConnections = limits.connections;
    freeStreamsEarly(listener);
  }
}
