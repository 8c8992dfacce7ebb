import type { Http2Server, ServerHttp2Stream } from "node:http2";
import type * as grpc from "@grpc/grpc-js";

// grpc-js limits the size of one message, but not the sum of those that are still arriving, and its interceptors see
// only whole messages. Nor can it limit the connections to a port that it has bound. These private fields are what
// enforces `requestBytes` and `connections`, and lets one connection hold `streamsPerClient` streams. Without them, one
// connection could make the node hold 128 unfinished messages of 8 MiB.

interface CallInternals {
  stream: ServerHttp2Stream;
  metadata: grpc.Metadata;
  incomingEncoding: string;
}

/** For a call that no earlier interceptor has wrapped. */
export function toCallInternals(call: grpc.ServerInterceptingCallInterface): CallInternals {
  return call as unknown as CallInternals;
}

/** For a server that has been bound. */
export function listHttp2Servers(server: grpc.Server): Http2Server[] {
  return [...(server as unknown as { http2Servers: Map<Http2Server, unknown> }).http2Servers.keys()];
}
