import type { Http2Server, Http2Session, ServerHttp2Stream } from "node:http2";
import type * as grpc from "@grpc/grpc-js";
import type { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { freeStreamsEarly } from "../internals/http2-streams.ts";
import type { Limiter } from "../limits/limiter.ts";
import { messageTooLarge } from "./failures.ts";
import { createMeter, type Meter } from "./meter.ts";

// grpc-js bounds one message, but neither their sum nor connections, and has no hook for either. So this file, and no
// other, reads its private fields. test/rpc/overload.test.ts fails if an upgrade moves them.

interface BaseCall {
  stream: ServerHttp2Stream;
  metadata: grpc.Metadata;
  incomingEncoding: string;
}

const meters = new WeakMap<grpc.Metadata, Meter>();

/** Undefined for a call whose request is small. */
export function meterOf({ metadata }: { metadata: grpc.Metadata }): Meter | undefined {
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
    const { stream, metadata, incomingEncoding } = call as unknown as BaseCall;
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
    // Not wrapped, which would slow every call.
    return call as grpc.ServerInterceptingCall;
  };
}

const rooms = new WeakMap<Http2Session, { streams: number; limit: number }>();

/** Streams last, so a connection that has many is given more room, lest they leave none for its calls. */
export const makeRoomForStreams: grpc.ServerInterceptor = ({ responseStream }, call) => {
  const { stream } = call as unknown as BaseCall;
  const session = responseStream ? stream.session : undefined;
  if (session) {
    const room = rooms.get(session) ?? { streams: 0, limit: limits.callsPerGrpcConnection };
    rooms.set(session, room);
    room.streams++;
    stream.once("close", () => room.streams--);
    // It doubles, because HTTP/2 allows only a few changes of settings to be outstanding.
    if (room.limit - room.streams < limits.callsPerGrpcConnection / 2 && room.limit < 2 * limits.streamsPerClient) {
      room.limit *= 2;
      session.settings({ maxConcurrentStreams: room.limit });
    }
  }
  return call as grpc.ServerInterceptingCall;
};

/** For a server that has been bound. */
export function boundListeners(server: grpc.Server): void {
  const { http2Servers } = server as unknown as { http2Servers: Map<Http2Server, unknown> };
  for (const listener of http2Servers.keys()) {
    listener.maxConnections = limits.connections;
    freeStreamsEarly(listener);
  }
}
