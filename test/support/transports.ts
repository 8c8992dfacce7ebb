import { fromBinary, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { codeToString } from "@connectrpc/connect/protocol-connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
import * as grpc from "@grpc/grpc-js";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { StatusSchema } from "../../gen/google/rpc/status_pb.ts";

// Three real clients behind one shape: `unary` gives `{ message, headers }`, `stream` an async iterable of messages.

export const protocols = ["grpc", "connect", "grpc-web"];

/** `code` is written as in Connect's JSON; `reason` and `metadata` come from the ErrorInfo. */
function rpcError(code, message, info, headers) {
  const fields = { code: codeToString(code ?? Code.Unknown), reason: info?.reason, metadata: info?.metadata, headers };
  return Object.assign(new Error(message), fields);
}

function fromGrpc({ code, details, metadata }) {
  const [status] = metadata?.get("grpc-status-details-bin") ?? [];
  const packed = status && fromBinary(StatusSchema, status).details[0];
  return rpcError(code, details, packed && fromBinary(ErrorInfoSchema, packed.value), metadata?.getMap());
}

function grpcTransport({ grpcAddress }) {
  const client = new grpc.Client(grpcAddress, grpc.credentials.createInsecure(), {
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
  });
  const argumentsOf = (method, request, headers) => [
    `/${method.parent.typeName}/${method.name}`,
    (message) => Buffer.from(toBinary(method.input, message)),
    (bytes) => fromBinary(method.output, bytes),
    request,
    grpc.Metadata.fromHttp2Headers(headers),
  ];
  return {
    unary: (method, request, sent) =>
      new Promise((resolve, reject) => {
        let headers = {};
        client
          .makeUnaryRequest(...argumentsOf(method, request, sent), (error, message) =>
            error ? reject(fromGrpc(error)) : resolve({ message, headers }),
          )
          .on("metadata", (metadata) => {
            headers = metadata.getMap();
          });
      }),
    async *stream(method, request, sent, signal) {
      const call = client.makeServerStreamRequest(...argumentsOf(method, request, sent));
      signal.addEventListener("abort", () => call.cancel());
      // Node's iterator drops what is buffered when a stream fails, so the failure is held back until the end.
      let failure: unknown;
      const emit = call.emit.bind(call);
      call.emit = (name, ...values) => {
        if (name !== "error") return emit(name, ...values);
        failure = values[0];
        return true;
      };
      const ended = new Promise((resolve) => call.on("status", resolve));
      yield* call;
      await ended;
      if (failure) throw fromGrpc(failure);
    },
    close: () => client.close(),
  };
}

function fromConnect(thrown) {
  const error = ConnectError.from(thrown);
  return rpcError(
    error.code,
    error.rawMessage,
    error.findDetails(ErrorInfoSchema)[0],
    Object.fromEntries(error.metadata),
  );
}

function webTransport(transport) {
  const call = (method, request, options) => createClient(method.parent, transport)[method.localName](request, options);
  return {
    async unary(method, request, sent) {
      let headers = {};
      const onHeader = (received) => {
        headers = Object.fromEntries(received);
      };
      const message = await call(method, request, { headers: sent, onHeader }).catch((error) => {
        throw fromConnect(error);
      });
      return { message, headers };
    },
    async *stream(method, request, headers, signal) {
      try {
        yield* call(method, request, { headers, signal });
      } catch (error) {
        throw fromConnect(error);
      }
    },
    close() {},
  };
}

export function createTransport(protocol, server) {
  if (protocol === "grpc") return grpcTransport(server);
  const create = protocol === "connect" ? createConnectTransport : createGrpcWebTransport;
  return webTransport(create({ baseUrl: server.httpUrl }));
}
