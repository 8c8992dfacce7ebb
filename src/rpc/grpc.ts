import { once } from "node:events";
import { type DescMessage, type Message, toBinary } from "@bufbuild/protobuf";
import { anyPack } from "@bufbuild/protobuf/wkt";
import * as grpc from "@grpc/grpc-js";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { StatusSchema } from "../../gen/google/rpc/status_pb.ts";
import { actingForHeader } from "../common/acting-for.ts";
import { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { beginTrace, endTrace, requestIdHeader } from "../common/trace.ts";
import type { Core } from "../core/core.ts";
import type { Limiter } from "../limits/limiter.ts";
import { encoderFor } from "./check-replies.ts";
import { createExchange, type Encoded, type Endpoint, type Exchange, streamController } from "./endpoint.ts";
import { readerTooSlow, toErrorInfo } from "./failures.ts";
import { findMeter, meterRequests, raiseLimitForStreams } from "./grpc-bounds.ts";

type Writable = grpc.ServerWritableStream<Encoded, Message> | grpc.ServerDuplexStream<Encoded, Message>;

/** The endpoint decodes a request, once it knows the caller. */
function passThrough(bytes: Buffer): Encoded {
  return { bytes, format: "binary" };
}

function encode(schema: DescMessage, message: Message): Buffer {
  return toBuffer(toBinary(schema, message));
}

function toBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Many streams may be sent one and the same message. */
function encodeOnce(schema: DescMessage): (message: Message) => Buffer {
  const encoded = new WeakMap<Message, Buffer>();
  return (message) => {
    const bytes = encoded.get(message) ?? encode(schema, message);
    encoded.set(message, bytes);
    return bytes;
  };
}

function toMetadata(headers: Record<string, string>): grpc.Metadata {
  const metadata = new grpc.Metadata();
  for (const name in headers) metadata.set(name, headers[name] as string);
  return metadata;
}

function toStatus(error: unknown, { trace, headers }: Exchange): Partial<grpc.StatusObject> {
  trace.failure = error instanceof Failure ? error.reason : "CANCELLED";
  if (!(error instanceof Failure)) return { code: grpc.status.CANCELLED, details: "the call was cancelled" };
  const { code, message } = error;
  const metadata = toMetadata(headers);
  const details = [anyPack(ErrorInfoSchema, toErrorInfo(error))];
  metadata.set(
    "grpc-status-details-bin",
    encode(StatusSchema, { $typeName: StatusSchema.typeName, code, message, details } as Message),
  );
  return { code: code as number, details: message, metadata };
}

function toExchange({ method }: Endpoint, { metadata }: { metadata: grpc.Metadata }): Exchange {
  const trace = beginTrace("grpc", method.name, metadata.get(requestIdHeader)[0]);
  const exchange = createExchange(trace, metadata.get("authorization")[0]?.toString());
  exchange.actingFor = metadata.get(actingForHeader)[0]?.toString();
  return exchange;
}

function unary(endpoint: Endpoint & { kind: "unary" }, options: GrpcOptions): grpc.handleUnaryCall<Encoded, Message> {
  return async (call, respond) => {
    const exchange = toExchange(endpoint, call);
    const release = findMeter(call)?.takeOver();
    try {
      const reply = await endpoint.call(call.request, exchange);
      call.sendMetadata(toMetadata(exchange.headers));
      respond(null, reply);
    } catch (error) {
      respond(toStatus(error, exchange));
    }
    release?.();
    endTrace(options, exchange.trace);
  };
}

export interface GrpcOptions extends Pick<Core, "log" | "stats" | "slowReaderMs"> {
  stopping: AbortSignal;
  requestBytes: Limiter;
}

/** Waits for the reader to catch up, but not for ever. */
async function drained(call: Writable, signal: AbortSignal, slowReaderMs: number): Promise<void> {
  const patience = streamController(signal);
  const timer = setTimeout(() => patience.abort(), slowReaderMs);
  try {
    await once(call, "drain", { signal: patience.signal });
  } catch {
    if (!signal.aborted) throw readerTooSlow(slowReaderMs);
  } finally {
    clearTimeout(timer);
    patience.abort();
  }
}

async function pump(
  endpoint: Endpoint,
  call: Writable,
  options: GrpcOptions,
  open: (exchange: Exchange, signal: AbortSignal) => AsyncIterable<Message>,
): Promise<void> {
  const controller = streamController(options.stopping);
  call.once("cancelled", () => controller.abort());
  const exchange = toExchange(endpoint, call);
  exchange.trace.isStream = true;
  // Its one request has been read, and a stream may last for days.
  if (endpoint.kind === "server_streaming") findMeter(call)?.release();
  let begun = false;
  try {
    for await (const reply of open(exchange, controller.signal)) {
      if (call.cancelled) return;
      if (!begun) call.sendMetadata(toMetadata(exchange.headers));
      begun = true;
      if (!call.write(reply)) await drained(call, controller.signal, options.slowReaderMs);
    }
    call.end(toMetadata(exchange.headers));
  } catch (error) {
    call.emit("error", toStatus(error, exchange));
  } finally {
    controller.abort();
    endTrace(options, exchange.trace);
  }
}

function createHandler(endpoint: Endpoint, options: GrpcOptions): grpc.UntypedHandleCall {
  if (endpoint.kind === "unary") return unary(endpoint, options);
  if (endpoint.kind === "server_streaming") {
    return (call: grpc.ServerWritableStream<Encoded, Message>) =>
      pump(endpoint, call, options, (exchange, signal) => endpoint.call(call.request, exchange, signal));
  }
  return (call: grpc.ServerDuplexStream<Encoded, Message>) =>
    // The default iterator would destroy the stream when the client half-closes, before the replies are out.
    pump(endpoint, call, options, () => endpoint.call(call.iterator({ destroyOnReturn: false })));
}

const handlerTypes = { unary: "unary", server_streaming: "serverStream", bidi_streaming: "bidi" };

export function createGrpcServer(endpoints: Endpoint[], options: GrpcOptions): grpc.Server {
  const byPath = new Map(endpoints.map((one) => [`/${one.method.parent.typeName}/${one.method.name}`, one]));

  function refuse(path: string, metadata: grpc.Metadata, failure: Failure): grpc.StatusObject {
    const exchange = toExchange(byPath.get(path) as Endpoint, { metadata });
    const status = toStatus(failure, exchange);
    endTrace(options, exchange.trace);
    return status as grpc.StatusObject;
  }

  const server = new grpc.Server({
    interceptors: [meterRequests(options.requestBytes, refuse), raiseLimitForStreams],
    "grpc.max_concurrent_streams": limits.callsPerGrpcConnection,
    // The library's own refusal has no ErrorInfo, so it is only a backstop to ours.
    "grpc.max_receive_message_length": 2 * limits.messageBytes,
    "grpc.enable_channelz": 0,
    // Finds readers that vanished without closing, whose streams would otherwise stay open.
    "grpc.keepalive_time_ms": 60_000,
    "grpc.keepalive_timeout_ms": 20_000,
  });
  for (const [path, endpoint] of byPath) {
    const { output } = endpoint.method;
    const encodeReply = encoderFor(output);
    server.register(
      path,
      createHandler(endpoint, options),
      endpoint.kind === "unary" ? (reply: Message) => toBuffer(encodeReply(reply)) : encodeOnce(output),
      passThrough,
      handlerTypes[endpoint.kind],
    );
  }
  return server;
}
