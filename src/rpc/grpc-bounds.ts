import type { Http2Server, Http2Session, ServerHttp2Stream } from "node:http2";
import type * as grpc from "@grpc/grpc-js";
import type { Failure } from "../common/errors.ts";
import { freeStreamsEarly } from "../common/http2-streams.ts";
import type { Lane } from "../common/lanes.ts";
import { limits } from "../common/limits.ts";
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

/** Refuses a large request, part of the way through, when the node holds too many. */
export function meterRequests(
  lane: Lane,
  refuse: (path: string, metadata: grpc.Metadata, failure: Failure) => grpc.StatusObject,
): grpc.ServerInterceptor {
  return ({ path }, call) => {
    const { stream, metadata, incomingEncoding } = call as unknown as BaseCall;
    let meter: Meter | undefined;
    let unmetered = 0;

    // Ahead of the library's own listener, which drops what comes after a refusal.
    stream.prependListener("data", function count({ length }: Buffer) {
      unmetered += length;
      if (!meter && unmetered <= limits.smallRequestBytes && incomingEncoding === "identity") return;
      if (stream.destroyed) return;
      if (!meter) {
        meter = createMeter(lane, incomingEncoding);
        meters.set(metadata, meter);
        stream.once("close", meter.release);
      }
      try {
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
