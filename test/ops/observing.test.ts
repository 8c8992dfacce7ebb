import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { createLogger } from "../../src/common/log.ts";
import { surfaces } from "../../src/compat/index.ts";
import { mayScrape } from "../../src/http/metrics.ts";
import { readBacklogs } from "../../src/metrics/backlogs.ts";
import { openDatabase } from "../../src/store/database.ts";
import { lockKeys, lockSpace } from "../../src/store/locks.ts";
import { useReceivers } from "../events/webhooks-receiver.ts";
import { connect, createDatabase, dropDatabase } from "../support/database.ts";
import { addController, addPartner, addPerson, check, giveConsent, openLink, permission } from "../support/fixtures.ts";
import { addApp, boundToken } from "../support/oauth.ts";
import { startProxy } from "../support/proxy.ts";
import { rest } from "../support/rest.ts";
import { postForm, startServer } from "../support/server.ts";
import { createTransport, protocols } from "../support/transports.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { logLines, scrape } from "./support.ts";

let server: object, proxy: object, databaseUrl: string, partner: object, person: object;
beforeAll(async () => {
  databaseUrl = await createDatabase();
  proxy = await startProxy(databaseUrl);
  server = await startServer({
    databaseUrl: proxy.url,
    args: ["--log-level", "debug", "--webhook-ranges", "127.0.0.1/32"],
  });
  [partner, person] = [await addPartner(server), await addPerson(server)];
  await giveConsent(server, person, partner);
});
afterAll(async () => {
  await server?.stop();
  await proxy.close();
  await dropDatabase(databaseUrl);
});
const receive = useReceivers();

const uuid = /^[\da-f-]{36}$/;
const linesOf = (id) => logLines(server).filter(({ requestId }) => requestId === id);
const expectLines = (id, ...lines) => eventually(() => expect(linesOf(id)).toMatchObject(lines));

async function checkWithId(protocol, id, token = partner.token) {
  const transport = createTransport(protocol, server);
  const method = ConsentService.method.checkAccess;
  const request = create(method.input, { subject: person.subject, resourceType: "individual" });
  const headers = { authorization: `Bearer ${token}`, "x-request-id": id };
  const outcome = await transport.unary(method, request, headers).catch((error) => error);
  transport.close();
  return outcome.headers["x-request-id"];
}

describe.each(protocols)("over %s", (protocol) => {
  const surface = protocol === "grpc" ? "grpc" : "http";

  test("a caller's id comes back, and is on the call's one line", async () => {
    const [good, bad] = [randomUUID(), randomUUID().replaceAll("-", "")];
    expect([await checkWithId(protocol, good), await checkWithId(protocol, bad, "wrong")]).toEqual([good, bad]);
    await expectLines(good, { level: "debug", surface, call: "CheckAccess", outcome: "OK", ms: expect.any(Number) });
    await expectLines(bad, { level: "info", surface, call: "CheckAccess", outcome: "INVALID_TOKEN" });
  });

  test("an id that could be anything else is replaced", async () => {
    for (const id of ["Ada-Example", "3174012345678901", partner.token, `${randomUUID()}x`, ""]) {
      expect(await checkWithId(protocol, id)).toMatch(uuid);
    }
  });

  test("a stream that fails names its id", async () => {
    const { headers } = await failureOf(server.as("wrong", protocol).watchEvents().next());
    await expectLines(headers["x-request-id"], { call: "WatchEvents", outcome: "INVALID_TOKEN" });
  });
});

test.each([
  ["GET", "/api/v2/spp/Individual/x", /^GET \/api\/v2\/spp\/Individual\/[:*]/, "INVALID_TOKEN"],
  ["POST", "/oauth/token", /^POST \/oauth\/token$/, "HTTP_401"],
  ["GET", "/portal/consents/x", /^GET \/portal\/\*$/, "OK"],
  ["GET", "/nowhere", /^unmatched$/, "HTTP_404"],
  ["GET", "/portal/%ff", /^unmatched$/, "HTTP_400"],
])("%s %s has an id, and is logged by its route", async (method, path, call, outcome) => {
  const { headers } = await rest(server, method, path);
  await expectLines(headers.get("x-request-id"), { call: expect.stringMatching(call), outcome });
});

test("an internal error names the id under which its cause is logged", async () => {
  await server.sql("alter table consents rename to mislaid");
  const [rpc, http] = await Promise.all([
    failureOf(partner.listConsents()),
    rest(server, "GET", `/api/v2/spp/Consent/${randomUUID()}`, { as: partner }),
  ]).finally(() => server.sql("alter table mislaid rename to consents"));
  for (const [id, words] of [
    [rpc.headers["x-request-id"], rpc.message],
    [http.headers.get("x-request-id"), http.text],
  ]) {
    expect(words).toContain(id);
    await expectLines(id, { level: "error", error: { code: "42P01" } }, { outcome: "INTERNAL" });
  }
});

test("decisions, calls and batches are counted exactly", async () => {
  const [other, writer] = [await addPerson(server), await addPartner(server)];
  const before = await scrape(server);
  for (let i = 0; i < 3; i++) await check(partner, person);
  await check(partner, other, { purpose: "research" });
  // A write is decided in its own transaction, and not in a shared batch.
  await failureOf(
    writer.updateIndividual({ subject: person.subject, individual: { active: false }, updateMask: "active" }),
  );
  const after = await scrape(server);
  const rise = (name) => after[`consentd_${name}`] - (before[`consentd_${name}`] ?? 0);
  const labels = 'surface="grpc",call="CheckAccess"';
  expect(["allow", "minimal", "deny"].map((outcome) => rise(`decisions_total{outcome="${outcome}"}`))).toEqual([
    3, 0, 2,
  ]);
  expect(rise(`calls_total{${labels},outcome="OK"}`)).toBe(4);
  expect(rise(`call_duration_seconds_bucket{${labels},le="+Inf"}`)).toBe(4);
  expect(rise(`call_duration_seconds_sum{${labels}}`)).toBeGreaterThan(0);
  expect(rise('ledger_batch_size_bucket{le="1"}')).toBeGreaterThanOrEqual(4);
  expect(after.process_resident_memory_bytes).toBeGreaterThan(0);
});

const expectGauges = (check) => eventually(async () => check(await scrape(server)));

test("the sealer's lag and the webhooks' backlog rise while they are held up", async () => {
  let release = null;
  const released = new Promise((resolve) => {
    release = resolve;
  });
  const { url } = await receive(() => released);
  await server.admin.createWebhook({ webhook: { url, clientId: partner.clientId } });
  const holder = await connect(databaseUrl);
  try {
    await holder.query("select pg_advisory_lock($1, $2)", [lockSpace, lockKeys.sealer]);
    await giveConsent(server, await addPerson(server), partner);
    const held = await scrape(server);
    expect(held.consentd_webhook_backlog_events).toBe(1);
    expect(held.consentd_sealer_lag_entries).toBeGreaterThanOrEqual(2);
    expect(held.consentd_sealer_lag_seconds).toBeGreaterThan(0);
  } finally {
    release(204);
    await holder.end();
  }
  const idle = { consentd_webhook_backlog_events: 0, consentd_sealer_lag_entries: 0, consentd_sealer_lag_seconds: 0 };
  await expectGauges((gauges) => expect(gauges).toMatchObject(idle));
});

test("a stream is counted while it is open, and lags while it is owed an event", async () => {
  const stream = partner.watchEvents();
  await stream.next();
  await expectGauges((gauges) =>
    expect(gauges).toMatchObject({ consentd_open_streams: 1, consentd_stream_lag_seconds: 0 }),
  );
  stream.close();
  await expectGauges((gauges) => expect(gauges.consentd_open_streams).toBe(0));

  const database = await openDatabase(databaseUrl, createLogger("silent"));
  const stats = { watchers: new Set([{ position: Infinity }, { position: 0 }]) };
  expect((await readBacklogs({ database, stats }).finally(database.close)).streamSeconds).toBeGreaterThan(0);
});

test("metrics are for this machine, or else for whoever has the token", async () => {
  expect((await rest(server, "GET", "/metrics", { headers: { "x-forwarded-for": "192.0.2.1" } })).status).toBe(401);
  const [plain, here] = [{ trustProxy: [] }, { host: "localhost:8080" }];
  const published = { ...plain, publicUrl: "https://consent.example" };
  const guarded = { ...plain, metricsToken: "right" };
  const cases = [
    [plain, "::ffff:127.0.0.1", here, true],
    [plain, "192.0.2.1", here, false],
    [plain, "127.0.0.1", { host: "consent.example" }, false],
    [published, "127.0.0.1", here, false],
    [{ ...published, trustProxy: ["127.0.0.1"] }, "127.0.0.1", here, true],
    [guarded, "127.0.0.1", here, false],
    [guarded, "192.0.2.1", { authorization: "Bearer wrong" }, false],
    [guarded, "192.0.2.1", { authorization: "Bearer right" }, true],
  ];
  expect(cases.filter(([settings, peer, headers, may]) => mayScrape(settings, peer, headers) !== may)).toEqual([]);
});

test("nothing that a caller sends reaches logs or metrics, on any surface", async () => {
  const marker = "zqmarker";
  const marked = await addPerson(server, {
    identifier: [{ system: `urn:example:${marker}`, value: marker }],
    name: { given: marker, family: marker },
    telecom: [{ system: "email", value: `${marker}@example.org` }],
    address: [{ city: marker }],
  });
  const [desk, app] = [await addController(server), await addApp(server)];
  await giveConsent(server, marked, partner, { usageStatement: marker, permissions: [permission({ scope: "full" })] });
  for (const protocol of protocols) {
    const api = server.as(partner.token, protocol);
    expect(JSON.stringify(await api.getIndividual({ subject: marked.subject }))).toContain(marker);
    await failureOf(api.checkAccess({ subject: marker, resourceType: marker, purpose: marker }));
    await failureOf(server.as(desk.token, protocol).createIndividual({ individual: marked.individual }));
    await failureOf(api.watchEvents({ resumeToken: marker }).next());
    await checkWithId(protocol, marker, marker);
  }
  const { url } = await desk.createSignInLink({ subject: marked.subject, returnTo: `/portal/${marker}` });
  const session = await openLink(server, url);
  const bound = await boundToken(server, marked, app, { state: marker });
  await postForm(server, "/oauth/token", { clientId: marker, clientSecret: marker }, { grant_type: marker });

  const routes = surfaces.flatMap(({ prefix, routes }) => routes.map(({ method, path }) => [method, prefix + path]));
  const pages = ["/*", "/portal/*", "/console/assets/*", "/auth/link/*", "/auth/oidc/callback", "/oauth/authorize"];
  const rpcs = ["/consentd.v1.ConsentService/CheckAccess", "/consentd.v1.ConsentService/*"];
  const headers = { "x-request-id": marker, "user-agent": marker, cookie: `a=${marker}`, referer: marker };
  let last = "";
  for (const [method, pattern] of [
    ...routes,
    ...pages.map((one) => ["GET", one]),
    ...rpcs.map((one) => ["POST", one]),
  ]) {
    const path = `${pattern.replace(/:\w+|\*/g, marker)}?name=${marker}`;
    const body = method === "GET" ? undefined : { [marker]: marker, subject: marker };
    last = (await rest(server, method, path, { as: desk, headers, body })).headers.get("x-request-id");
  }
  await expectLines(last, { call: "unmatched" });

  const written = server.output.stderr + Object.keys(await scrape(server)).join("\n");
  expect(written).toContain('call="GET /govstack/');
  const secrets = [partner.token, app.clientSecret, session, bound.token, bound.refreshToken, url.split("/").at(-1)];
  expect([marker, marked.id, ...secrets].filter((value) => written.includes(value))).toEqual([]);
});

test("readiness goes with the database and comes back, and a scrape works throughout", async () => {
  const status = async (path) => (await rest(server, "GET", path)).status;
  await check(partner, person);
  expect(await status("/readyz")).toBe(200);
  expect(await scrape(server)).toMatchObject({ consentd_database_up: 1, consentd_ledger_batch_failures_total: 0 });

  proxy.down();
  expect([await status("/readyz"), await status("/healthz")]).toEqual([503, 200]);
  expect(await failureOf(check(partner, person))).toMatchObject({ reason: "ACCESS_NOT_RECORDED" });
  const during = await scrape(server);
  expect(during).toMatchObject({ consentd_database_up: 0, consentd_ledger_batch_failures_total: 1 });
  expect(during).not.toHaveProperty("consentd_sealer_lag_seconds");

  proxy.resume();
  await eventually(async () => expect(await status("/readyz")).toBe(200));
  await expectGauges((gauges) => expect(gauges.consentd_database_up).toBe(1));
});
