import { fromBinary } from "@bufbuild/protobuf";
import { ConnectError, createClient } from "@connectrpc/connect";
import { codeToString } from "@connectrpc/connect/protocol-connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
import * as grpc from "@grpc/grpc-js";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { StatusSchema } from "../../gen/google/rpc/status_pb.ts";

export const rawCarriers = [
  ["grpc", "proto"],
  ["connect", "proto"],
  ["connect", "json"],
  ["grpc-web", "proto"],
  ["grpc-web", "json"],
];

function failure(code, message, info) {
  return Object.assign(new Error(message), { code: codeToString(code), metadata: info?.metadata });
}

function overGrpc({ grpcAddress }, method, bytes, headers) {
  const client = new grpc.Client(grpcAddress, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  const same = (value) => value;
  const path = `/${method.parent.typeName}/${method.name}`;
  return new Promise((resolve, reject) => {
    client.makeUnaryRequest(path, same, same, bytes, grpc.Metadata.fromHttp2Headers(headers), (error, reply) => {
      client.close();
      if (!error) return resolve(reply);
      const [status] = error.metadata.get("grpc-status-details-bin");
      const info = status && fromBinary(ErrorInfoSchema, fromBinary(StatusSchema, status).details[0].value);
      reject(failure(error.code, error.details, info));
    });
  });
}

function enveloped(bytes) {
  const head = Buffer.alloc(5);
  head.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([head, bytes]);
}

/** Calls a method as the admin with these bytes for its request, which a generated client could not make. */
export async function sendRaw(server, protocol, format, method, bytes) {
  const headers = { authorization: `Bearer ${server.admin.token}` };
  if (protocol === "grpc") return overGrpc(server, method, bytes, headers);
  const isUnary = method.methodKind === "unary";
  const body = protocol === "connect" && isUnary ? bytes : enveloped(bytes);
  const transport = (protocol === "connect" ? createConnectTransport : createGrpcWebTransport)({
    baseUrl: server.httpUrl,
    useBinaryFormat: format === "proto",
    fetch: (url, init) => fetch(url, { ...init, body }),
  });
  try {
    const reply = createClient(method.parent, transport)[method.localName]({}, { headers });
    return await (isUnary ? reply : reply[Symbol.asyncIterator]().next());
  } catch (thrown) {
    const error = ConnectError.from(thrown);
    throw failure(error.code, error.rawMessage, error.findDetails(ErrorInfoSchema)[0]);
  }
}
