import { join } from "node:path";
import { create, fromBinary } from "@bufbuild/protobuf";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { Health, HealthCheckResponse_ServingStatus as Status } from "../../gen/health/v1/health_pb.ts";
import { services } from "../support/api.ts";
import { checkout, launch } from "../support/cli.ts";
import { query } from "../support/database.ts";
import { useServer } from "../support/server.ts";
import { createTransport, protocols } from "../support/transports.ts";
import { eventually, failureOf } from "../support/wait.ts";

const origin = "https://app.example";
const server = useServer({ args: ["--cors-origins", origin] });

describe.each(["grpc-v1", "grpc-v1alpha"])("buf curl, through reflection %s alone", (version) => {
  function curl(path, ...args) {
    const flags = ["--protocol", "grpc", "--http2-prior-knowledge", "--reflect-protocol", version, ...args];
    return launch(join(checkout, "node_modules/.bin/buf"), ["curl", ...flags, `http://${server.grpcAddress}${path}`])
      .exited;
  }

  test("lists every method without a token", async () => {
    const { stdout, stderr } = await curl("", "--list-methods");
    const methods = [...services, Health].flatMap((service) => service.methods);
    expect(stderr).toBe("");
    expect(stdout.split("\n")).toEqual(
      expect.arrayContaining(methods.map(({ parent, name }) => `${parent.typeName}/${name}`)),
    );
  });

  test("calls a method, and gets an error's details", async () => {
    const path = "/consentd.v1.AdminService/GetPurpose";
    const [reply, refusal] = await Promise.all([
      curl(path, "-H", `authorization: Bearer ${server.admin.token}`, "-d", '{"id": "research"}'),
      curl(path, "-d", "{}"),
    ]);
    expect(JSON.parse(reply.stdout).purpose.displayName).toBe("Research");
    const { code, details } = JSON.parse(refusal.stderr);
    expect([code, details[0].type]).toEqual(["unauthenticated", "google.rpc.ErrorInfo"]);
    const info = fromBinary(ErrorInfoSchema, Buffer.from(details[0].value, "base64"));
    expect(info).toMatchObject({ reason: "INVALID_TOKEN", domain: "consentd" });
  });
});

describe("CORS", () => {
  const url = () => `${server.httpUrl}/consentd.v1.RegistryService/GetIndividual`;
  const preflight = (from) =>
    fetch(url(), { method: "OPTIONS", headers: { origin: from, "access-control-request-method": "POST" } });
  const post = (from) =>
    fetch(url(), { method: "POST", headers: { origin: from, "content-type": "application/json" }, body: "{}" });
  const listed = (response, name) => response.headers.get(name).toLowerCase().split(",");

  test("a configured origin may send a token and read the metadata", async () => {
    const [asked, sent] = [await preflight(origin), await post(origin)];
    expect(listed(asked, "access-control-allow-headers")).toEqual(
      expect.arrayContaining(["authorization", "content-type", "connect-protocol-version", "x-grpc-web"]),
    );
    const metadata = ["status", "scope", "expires", "purpose"].map((name) => `x-consent-${name}`);
    expect(listed(sent, "access-control-expose-headers")).toEqual(
      expect.arrayContaining([...metadata, "grpc-status", "grpc-status-details-bin"]),
    );
    for (const response of [asked, sent]) {
      expect(response.headers.get("access-control-allow-origin")).toBe(origin);
      expect(response.headers.get("access-control-allow-credentials")).toBeNull();
      expect(listed(response, "vary")).toContain("origin");
    }
  });

  test.each(["https://other.example", `${origin}.other.example`, "http://app.example", "null"])(
    "%s is not allowed",
    async (other) => {
      for (const response of [await preflight(other), await post(other)]) {
        expect(response.headers.get("access-control-allow-origin")).toBeNull();
      }
    },
  );
});

test.each([
  ["/people/Quillfeather", 404],
  ["/consentd.v1.ConsentService/Quillfeather", 404],
  ["/people/Quillfeather%zz", 400],
])("the reply to %s does not repeat the path", async (path, status) => {
  const response = await fetch(server.httpUrl + path);
  expect(response.status).toBe(status);
  expect(await response.text()).not.toContain("Quillfeather");
});

describe("health", () => {
  const { check, list, watch } = Health.method;
  const probes = () =>
    Promise.all(["/healthz", "/readyz"].map(async (path) => (await fetch(server.httpUrl + path)).status));

  test.each(protocols)("grpc.health.v1 answers over %s without a token", async (protocol) => {
    const transport = createTransport(protocol, server);
    const call = async (method, sent) => (await transport.unary(method, create(method.input, sent), {})).message;
    const names = ["", ...services.map(({ typeName }) => typeName)];
    for (const service of names) expect((await call(check, { service })).status).toBe(Status.SERVING);
    expect(Object.keys((await call(list, {})).statuses).sort()).toEqual(names.sort());
    expect((await failureOf(call(check, { service: "none" }))).code).toBe("not_found");
    transport.close();
  });

  test("a node without its database is alive but not ready, and recovers", async () => {
    const transport = createTransport("grpc", server);
    const statuses = transport.stream(watch, create(watch.input), {}, new AbortController().signal);
    const reaches = async (status) => {
      while ((await statuses.next()).value.status !== status);
    };
    const name = new URL(server.databaseUrl).pathname.slice(1);
    const sql = (text) => query(process.env.TEST_POSTGRES_URL, text);
    await reaches(Status.SERVING);
    expect(await probes()).toEqual([200, 200]);

    await sql(`alter database ${name} allow_connections false`);
    await sql(`select pg_terminate_backend(pid) from pg_stat_activity where datname = '${name}'`);
    await reaches(Status.NOT_SERVING);
    expect(await probes()).toEqual([200, 503]);

    await sql(`alter database ${name} allow_connections true`);
    await reaches(Status.SERVING);
    await eventually(async () => expect(await probes()).toEqual([200, 200]));
    await statuses.return();
    transport.close();
  });
});
