import { once } from "node:events";
import { connect } from "node:http2";
import { connect as connectTcp } from "node:net";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { limits } from "../../src/common/limits.ts";
import { listHttp2Servers, toCallInternals } from "../../src/internals/grpc-js.ts";
import { boundListeners } from "../../src/rpc/grpc-bounds.ts";

let server: grpc.Server;
let port: number;
let onCall: (call: grpc.ServerInterceptingCallInterface) => void;

beforeEach(async () => {
  function intercept(_, call) {
    onCall(call);
    return call;
  }
  server = new grpc.Server({ interceptors: [intercept] });
  server.register("/test.Service/Call", () => {}, Buffer.from, Buffer.from, "unary");
  port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", grpc.ServerCredentials.createInsecure());
});
afterEach(() => server.forceShutdown());

test("an interceptor can read a call's metadata, its encoding and the bytes of an unfinished message", async () => {
  const seen = new Promise((resolve) => {
    onCall = (call) => {
      const { stream, metadata, incomingEncoding } = toCallInternals(call);
      stream.prependListener("data", (bytes) => resolve([metadata.get("colour"), incomingEncoding, [...bytes]]));
    };
  });
  const client = connect(`http://127.0.0.1:${port}`);
  try {
    const headers = { "content-type": "application/grpc", "grpc-encoding": "gzip", colour: "green" };
    const request = client.request({ ":method": "POST", ":path": "/test.Service/Call", ...headers });
    request.on("error", () => {}).write(Buffer.from([1, 0, 0]));
    expect(await seen).toEqual([["green"], "gzip", [1, 0, 0]]);
  } finally {
    client.destroy();
  }
});

test("the limit on connections is set on the server that accepts them", async () => {
  boundListeners(server);
  const [listener] = listHttp2Servers(server);
  expect(listener.maxConnections).toBe(limits.connections);

  listener.maxConnections = 1;
  const open = () => connectTcp(port, "127.0.0.1").on("error", () => {});
  const first = open();
  await once(listener, "connection");
  const second = open();
  await once(listener, "drop");
  for (const socket of [first, second]) socket.destroy();
});
