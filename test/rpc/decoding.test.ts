import { fromBinary, fromJson, toBinary } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { AdminService } from "../../gen/consentd/v1/admin_service_pb.ts";
import { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";
import { Health } from "../../gen/health/v1/health_pb.ts";
import { limits } from "../../src/common/limits.ts";
import { decodeBase64 } from "../../src/rpc/grpc-web-text.ts";
import { connect as connectToDatabase } from "../support/database.ts";
import { addPartner } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { times } from "./bad-requests.ts";
import { enveloped, rawCarriers, sendRaw } from "./raw.ts";

// The heap is too small for the lists that these requests describe, so a node that built one would die.

const origin = "https://app.example";
const server = useServer({ args: ["--cors-origins", origin], env: { NODE_OPTIONS: "--max-old-space-size=160" } });
beforeAll(() => server.admin.createExtension({ extension: { id: "notes" } }));

const { batchCheckAccess, checkAccess, watchEvents } = ConsentService.method;
const { createIndividual, createRecord, importIndividuals } = RegistryService.method;
const { createWebhook, getPurpose } = AdminService.method;

const repeated = (bytes, count) => Buffer.alloc(bytes.length * count, bytes);
const delimited = (number, bytes) => new BinaryWriter().tag(number, WireType.LengthDelimited).bytes(bytes).finish();
const encode = (method, json) => Buffer.from(toBinary(method.input, fromJson(method.input, json)));

/** The bytes as the value of the field at this path. */
function within(schema, path, bytes) {
  const [name, ...rest] = path.split(".");
  const field = schema.field[name];
  return Buffer.from(delimited(field.number, rest.length > 0 ? within(field.message, rest.join("."), bytes) : bytes));
}

/** The last field of the path, empty, as often as fits in a message. */
function manyOf({ input }, path) {
  const names = path.split(".");
  const last = names.pop();
  const holder = names.reduce((schema, name) => schema.field[name].message, input);
  const items = repeated(within(holder, last, Buffer.alloc(0)), 1_300_000);
  return names.length > 0 ? within(input, names.join("."), items) : items;
}

const manyJson = (item) => `${item},`.repeat(1_300_000) + item;
const tooMany = (field, limit) => ({ reason: "LIMIT_EXCEEDED", metadata: { field, limit: String(limit) } });
const emptyChecks = { proto: manyOf(batchCheckAccess, "checks"), json: `{"checks":[${manyJson("{}")}]}` };

describe.each(rawCarriers)("over %s in %s", (protocol, format) => {
  const send = (method, bytes, options) => sendRaw(server, protocol, format, method, Buffer.from(bytes), options);

  test("the caller is known before the request is decoded", async () => {
    for (const [method, bytes] of [
      [batchCheckAccess, emptyChecks[format]],
      [checkAccess, "\x0a\x7f"],
      [watchEvents, "\x0a\x7f"],
    ]) {
      const error = await failureOf(send(method, bytes, { token: "unknown", encoding: "gzip" }));
      expect(error.reason).toBe("INVALID_TOKEN");
    }
  });

  test.each(["identity", "gzip"])("a batch far past its limit is refused unbuilt, as %s", async (encoding) => {
    const error = await failureOf(send(batchCheckAccess, emptyChecks[format], { encoding }));
    expect(error).toMatchObject(tooMany("checks", limits.batch));
  });

  test("a message past its limit is told the limit, compressed or not", async () => {
    const tooLarge = { code: "resource_exhausted", reason: "QUOTA_EXCEEDED", metadata: { limit: "4194304" } };
    for (const [method, size, encoding] of [
      [getPurpose, limits.messageBytes + 1, "identity"],
      [watchEvents, 3 * limits.messageBytes, "identity"],
      [watchEvents, limits.messageBytes + 1, protocol === "grpc" ? "deflate" : "gzip"],
      [getPurpose, 3 * limits.messageBytes, "gzip"],
    ]) {
      expect(await failureOf(send(method, Buffer.alloc(size), { encoding }))).toMatchObject(tooLarge);
    }
  });

  test("an import is taken with rows at their limits, and a row just past one fails alone", async () => {
    const person = (value, fields) => ({ identifier: [{ system: "urn:example:id", value }], ...fields });
    const individuals = [
      person("dense", { extension: { notes: { values: times(32_000, 0) } } }),
      person("housed", { address: times(limits.list, { line: times(limits.list, "a") }) }),
      person("over", { address: times(limits.list + 1, {}) }),
    ];
    const request = { individuals, validateOnly: true };
    const bytes = format === "json" ? JSON.stringify(request, null, 1) : encode(importIndividuals, request);
    const reply = await send(importIndividuals, bytes, { encoding: "gzip" });
    const { results } = protocol === "grpc" ? fromBinary(importIndividuals.output, reply) : reply;
    expect(results.map(({ error }) => error?.reason)).toEqual([undefined, undefined, "LIMIT_EXCEEDED"]);
  });
});

describe("a list is refused unbuilt", () => {
  const address = tooMany("individual.address", limits.list);
  const mask = tooMany("checks[0].requested_mask", limits.maskPaths);
  const data = tooMany("record.data", limits.dataBytes);
  const extension = tooMany("individual.extension", limits.dataBytes);
  const malformed = { reason: "INVALID_FIELD", metadata: { field: "request" } };
  const structOf = (count) => delimited(1, delimited(2, delimited(6, repeated(delimited(1, Buffer.alloc(0)), count))));
  const dataOf = (struct) => within(createRecord.input, "record.data", struct);
  const checks = manyOf(batchCheckAccess, "checks");

  test.each([
    ["when nested", createIndividual, manyOf(createIndividual, "individual.address"), address],
    [
      "in a row",
      importIndividuals,
      manyOf(importIndividuals, "individuals.address"),
      tooMany("individuals[0].address", 100),
    ],
    ["in a mask", batchCheckAccess, manyOf(batchCheckAccess, "checks.requestedMask.paths"), mask],
    ["when a map", createIndividual, manyOf(createIndividual, "individual.extension"), extension],
    ["in free-form data", createRecord, dataOf(structOf(2_000_000)), data],
    [
      "in free-form data that comes in parts",
      createRecord,
      Buffer.concat([dataOf(structOf(30_000)), repeated(dataOf(Buffer.alloc(0)), 500_000)]),
      data,
    ],
    [
      "when packed",
      createWebhook,
      within(createWebhook.input, "webhook.eventTypes", Buffer.alloc(4_000_000)),
      tooMany("webhook.event_types", 100),
    ],
    [
      "when its message comes in parts",
      createIndividual,
      repeated(encode(createIndividual, { individual: { address: times(100, {}) } }), 13_000),
      address,
    ],
    ["under tags of the wrong type", batchCheckAccess, checks.map((byte) => byte & ~7), malformed],
  ])("in binary, %s", async (_, method, bytes, refusal) => {
    expect(await failureOf(sendRaw(server, "grpc", "proto", method, bytes))).toMatchObject(refusal);
  });

  test.each([
    ["when nested", createIndividual, `{"individual":{"\\u0061ddress":[${manyJson("{}")}]}}`, address],
    ["in a mask", batchCheckAccess, `{"checks":[{"requested_mask":"${manyJson("ab")}"}]}`, mask],
    ["in free-form data", createRecord, `{"record":{"data":{"a\\"]":[${manyJson("{}")}]}}}`, data],
    ["where no list belongs", getPurpose, `{"id":[${manyJson("{}")}]}`, malformed],
    ["in a call that takes no token", Health.method.check, `{"other":[${manyJson("{}")}]}`, malformed],
    [
      "when it nests without end",
      createRecord,
      `{"record":{"data":{"a":${"[".repeat(4_000_000)}`,
      tooMany("request", limits.nesting),
    ],
  ])("in JSON, %s", async (_, method, text, refusal) => {
    expect(await failureOf(sendRaw(server, "connect", "json", method, Buffer.from(text)))).toMatchObject(refusal);
  });
});

const post = (path, body, headers = {}) =>
  fetch(server.httpUrl + path, {
    method: "POST",
    headers: { authorization: `Bearer ${server.admin.token}`, "content-type": "application/json", ...headers },
    body,
  });

test.each([
  ["JSON", "/api/v2/spp/Individual", `{"address":[${manyJson("{}")}]}`, "application/json"],
  ["a form", "/govstack/config/data-agreement/", "a=&".repeat(1_300_000), "application/x-www-form-urlencoded"],
])("a REST body in %s is refused unbuilt, and a stranger's unread", async (_, path, body, type) => {
  const refusal = await post(path, body, { "content-type": type });
  expect([refusal.status, await refusal.text()]).toEqual([400, expect.stringContaining("at most 100000 values")]);
  expect((await post(path, body, { "content-type": type, authorization: "Bearer unknown" })).status).toBe(401);
});

test("a body sent to no route is not parsed", async () => {
  expect((await post("/nowhere", "{")).status).toBe(404);
});

test("a caller without the scope is refused before its request is decoded", async () => {
  const { token } = await addPartner(server);
  const error = await failureOf(sendRaw(server, "grpc", "proto", createWebhook, Buffer.from("\x0a\x7f"), { token }));
  expect(error.reason).toBe("INSUFFICIENT_SCOPE");
});

test("requests within their limits share one limiter for what they are decoded into", async () => {
  const address = times(limits.list, { line: times(limits.list, "") });
  const bytes = encode(importIndividuals, { individuals: times(30, { address }), validateOnly: true });
  const send = () => sendRaw(server, "grpc", "proto", importIndividuals, bytes);
  const session = await connectToDatabase(server.databaseUrl);
  await session.query("begin; lock table tokens");
  const calls = [send(), send()];
  const refusal = await failureOf(Promise.race(calls)).finally(() => session.end());
  expect(refusal).toMatchObject({ reason: "OVERLOADED", metadata: { limit: String(limits.requestBytes) } });
  await Promise.any(calls);
  await send();
});

describe("gRPC-Web in text", () => {
  const sent = {
    "content-type": "application/grpc-web-text",
    accept: "application/grpc-web-text",
    "x-user-agent": "grpc-web-javascript/0.1",
    "x-grpc-web": "1",
    "grpc-timeout": "60000m",
  };
  const pathOf = (method) => `/${method.parent.typeName}/${method.name}`;
  const textOf = (method, json) => enveloped(encode(method, json)).toString("base64");

  /** The reply's messages and then its trailers, read as they come, four characters at a time. */
  async function* call(method, body) {
    const response = await post(pathOf(method), body, { ...sent, origin });
    expect(response.headers.get("content-type")).toBe("application/grpc-web-text+proto");
    expect(response.headers.get("access-control-allow-origin")).toBe(origin);
    let text = "";
    let read = 0;
    for await (const chunk of response.body) {
      text += Buffer.from(chunk).toString();
      const bytes = Buffer.concat(text.match(/.{4}/g).map((group) => Buffer.from(group, "base64")));
      while (bytes.length >= read + 5 && bytes.length >= read + 5 + bytes.readUInt32BE(read + 1)) {
        const [flags, start] = [bytes[read], read + 5];
        read = start + bytes.readUInt32BE(read + 1);
        const data = bytes.subarray(start, read);
        yield flags === 0x80 ? data.toString() : fromBinary(method.output, data);
      }
    }
  }

  test("a browser's preflight is allowed the client's headers", async () => {
    const response = await fetch(server.httpUrl + pathOf(getPurpose), {
      method: "OPTIONS",
      headers: { origin, "access-control-request-method": "POST" },
    });
    const allowed = response.headers.get("access-control-allow-headers").toLowerCase().split(",");
    expect(allowed).toEqual(expect.arrayContaining(Object.keys(sent).filter((name) => name !== "accept")));
  });

  test("a call is answered, with its status in the trailers", async () => {
    const [{ purpose }, trailers] = await Array.fromAsync(call(getPurpose, textOf(getPurpose, { id: "audit" })));
    expect(purpose.id).toBe("audit");
    expect(trailers).toContain("grpc-status: 0\r\n");
  });

  test.each([
    ["names nothing", () => textOf(getPurpose, { id: "none" }), 5],
    ["is not base64", () => "AAAA*AA=", 3],
    ["is too large", () => textOf(getPurpose, { id: "x".repeat(limits.messageBytes) }), 8],
    ["is too large only as text", () => textOf(getPurpose, { id: "x".repeat(limits.messageBytes - 5) }), 5],
  ])("a request that %s gets its error and details", async (_, body, code) => {
    const [trailers] = await Array.fromAsync(call(getPurpose, body()));
    expect(trailers).toContain(`grpc-status: ${code}\r\n`);
    expect(trailers).toContain("grpc-status-details-bin: ");
  });

  test("each message of a stream can be read as it comes", async () => {
    const stream = call(watchEvents, textOf(watchEvents, {}));
    const { position } = (await stream.next()).value;
    await server.admin.createPurpose({ purpose: { id: "outreach", displayName: "Outreach" } });
    for await (const message of stream) if (message.position > position) return;
    throw new Error("the stream ended");
  });

  test("a request may be padded in parts, and cut anywhere", async () => {
    const text = ["a", "bc", "def", "g"].map((part) => btoa(part)).join("");
    for (let cut = 0; cut <= text.length; cut++) {
      const parts = await Array.fromAsync(
        decodeBase64([text.slice(0, cut), text.slice(cut)].map((part) => Buffer.from(part))),
      );
      expect(Buffer.concat(parts).toString()).toBe("abcdefg");
    }
  });
});
