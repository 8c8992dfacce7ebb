import { gzipSync } from "node:zlib";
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
  return Object.assign(new Error(message), {
    code: codeToString(code),
    reason: info?.reason,
    metadata: info?.metadata,
  });
}

function overGrpc({ grpcAddress }, method, bytes, headers, encoding) {
  const client = new grpc.Client(grpcAddress, grpc.credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
    "grpc.default_compression_algorithm": grpc.compressionAlgorithms[encoding],
  });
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

export function enveloped(bytes, isCompressed = false) {
  const head = Buffer.alloc(5, Number(isCompressed));
  head.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([head, bytes]);
}

/**
 * Calls a method, by default as the admin, with these bytes for its request, which a generated client could not make.
 * The encoding may be `gzip`, and over gRPC `deflate`.
 */
export async function sendRaw(
  server,
  protocol,
  format,
  method,
  bytes,
  { token = server.admin.token, encoding = "identity" } = {},
) {
  const headers = { authorization: `Bearer ${token}` };
  if (protocol === "grpc") return overGrpc(server, method, bytes, headers, encoding);
  const isUnary = method.methodKind === "unary";
  const isCompressed = encoding === "gzip";
  const sent = isCompressed ? gzipSync(bytes) : bytes;
  const body = protocol === "connect" && isUnary ? sent : enveloped(sent, isCompressed);
  const connectHeader = isUnary ? "content-encoding" : "connect-content-encoding";
  if (isCompressed) headers[protocol === "connect" ? connectHeader : "grpc-encoding"] = encoding;
  const transport = (protocol === "connect" ? createConnectTransport : createGrpcWebTransport)({
    baseUrl: server.httpUrl,
    useBinaryFormat: format === "proto",
    fetch: (url, init) =>
      fetch(url, {
        ...init,
        body,
        headers: [
          ...new Headers(init.headers),
          ["grpc-accept-encoding", "identity"],
          ["connect-accept-encoding", "identity"],
        ],
      }),
  });
  try {
    const reply = createClient(method.parent, transport)[method.localName]({}, { headers });
    return await (isUnary ? reply : reply[Symbol.asyncIterator]().next());
  } catch (thrown) {
    const error = ConnectError.from(thrown);
    throw failure(error.code, error.rawMessage, error.findDetails(ErrorInfoSchema)[0]);
  }
}
