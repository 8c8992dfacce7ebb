import { once } from "node:events";
import { copyFileSync, existsSync, writeFileSync } from "node:fs";
import * as http2 from "node:http2";
import * as https from "node:https";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import * as tls from "node:tls";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import * as grpc from "@grpc/grpc-js";
import { Decision } from "../../gen/consentd/v1/access_pb.ts";
import { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { isExposed } from "../../src/cli/serve/listeners.ts";
import { startPeers } from "../../src/store/redis.ts";
import { runConsentd, scratchDir } from "../support/cli.ts";
import { addPartner, addPerson, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { logLines, makeAuthority } from "./support.ts";

const usualAuthorities = tls.getCACertificates();
const pki = {};
const server = useServer(async () => {
  [pki.ca, pki.clients] = [await makeAuthority("Servers"), await makeAuthority("Clients")];
  [pki.own, pki.client] = [await pki.ca.issue("first"), await pki.clients.issue("partner")];
  tls.setDefaultCACertificates([pki.ca.cert]);
  const { certFile, keyFile } = pki.own;
  return { args: ["--tls-cert", certFile, "--tls-key", keyFile, "--tls-client-ca", pki.clients.certFile] };
});
afterAll(() => tls.setDefaultCACertificates(usualAuthorities));

const world = {};
beforeAll(async () => {
  server.admin = server.as(server.admin.token, "connect");
  [world.partner, world.person] = [await addPartner(server), await addPerson(server)];
  await giveConsent(server, world.person, world.partner);
  world.ask = { subject: world.person.subject, resourceType: "individual" };
  world.headers = { authorization: `Bearer ${world.partner.token}` };
});

const clientOver = (transport, httpVersion) =>
  createClient(ConsentService, transport({ baseUrl: server.httpUrl, httpVersion }));

/** One request in exactly this version of HTTP. */
async function send(version, path, { method = "GET", headers = {}, body = undefined } = {}) {
  if (version === "1.1") {
    const request = https.request(server.httpUrl + path, { method, headers, agent: false });
    const [response] = await once(request.end(body), "response");
    return { status: response.statusCode, headers: response.headers, text: await text(response) };
  }
  const session = http2.connect(server.httpUrl);
  const stream = session.request({ ":path": path, ":method": method, ...headers }).end(body);
  const [received] = await once(stream, "response");
  return { status: received[":status"], headers: received, text: await text(stream).finally(() => session.close()) };
}

function checkOverGrpc(credentials) {
  const { input, output } = ConsentService.method.checkAccess;
  const client = new grpc.Client(server.grpcAddress, credentials, {
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_http_proxy": 0,
    "grpc.ssl_target_name_override": "localhost",
  });
  return new Promise((resolve, reject) =>
    client.makeUnaryRequest(
      "/consentd.v1.ConsentService/CheckAccess",
      (message) => Buffer.from(toBinary(input, message)),
      (bytes) => fromBinary(output, bytes),
      create(input, world.ask),
      grpc.Metadata.fromHttp2Headers(world.headers),
      (error, reply) => (error ? reject(error) : resolve(reply.access.decision)),
    ),
  ).finally(() => client.close());
}

const showing = (holder = undefined) =>
  grpc.credentials.createSsl(...[pki.ca.cert, holder?.key, holder?.cert].map((pem) => (pem ? Buffer.from(pem) : null)));

describe.each(["1.1", "2"])("over HTTP/%s", (version) => {
  test.each([
    ["Connect", createConnectTransport],
    ["gRPC-Web", createGrpcWebTransport],
  ])("%s answers, refuses and streams", async (_name, transport) => {
    const client = clientOver(transport, version);
    const { headers, ask } = world;
    expect((await client.checkAccess(ask, { headers })).access.decision).toBe(Decision.ALLOW);
    expect((await failureOf(client.checkAccess(ask))).code).toBe(grpc.status.UNAUTHENTICATED);

    const closing = new AbortController();
    const stream = client.watchEvents({}, { headers, signal: closing.signal })[Symbol.asyncIterator]();
    await stream.next();
    const { id } = await giveConsent(server, await addPerson(server), world.partner);
    await eventually(async () => expect((await stream.next()).value.events).toMatchObject([{ consentId: id }]));
    closing.abort();
    await eventually(async () => expect((await send(version, "/metrics")).text).toContain("consentd_open_streams 0"));
  });

  test("OAuth, REST, pages and cookies work", async () => {
    const { clientId, clientSecret } = world.partner;
    const issued = await send(version, "/oauth/token", {
      method: "POST",
      headers: { "content-type": "application/x-www-form-urlencoded" },
      body: `grant_type=client_credentials&client_id=${clientId}&client_secret=${clientSecret}`,
    });
    const headers = { authorization: `Bearer ${JSON.parse(issued.text).access_token}` };
    const path = `/api/v2/spp/Individual/${encodeURIComponent(world.person.subject)}`;
    expect(await send(version, path, { headers })).toMatchObject({ status: 200, text: expect.stringContaining("Ada") });
    const tooLong = { method: "POST", headers: { "content-type": "text/plain" }, body: "x".repeat(2000) };
    expect((await send(version, "/auth/sign-out", tooLong)).status).toBe(413);
    expect(await send(version, "/portal")).toMatchObject({ status: 200, text: expect.stringContaining("<html") });

    const { url } = await server.admin.createSignInLink({ subject: world.person.id });
    expect(url.startsWith(`${server.httpUrl}/`) && url.startsWith("https:")).toBe(true);
    const [cookie] = (await send(version, new URL(url).pathname)).headers["set-cookie"];
    expect(cookie).toMatch(/^__Host-consentd_subject=.*Secure/);
    const own = await send(version, "/consentd.v1.ConsentService/ListConsents", {
      method: "POST",
      headers: {
        cookie: ["other=1", cookie.split(";")[0]],
        origin: server.httpUrl,
        "consentd-session": "subject",
        "content-type": "application/json",
      },
      body: "{}",
    });
    expect(JSON.parse(own.text).consents).toHaveLength(1);
  });
});

test("gRPC takes only a client with a certificate from the named authority, and nothing is served in clear", async () => {
  expect(await checkOverGrpc(showing(pki.client))).toBe(Decision.ALLOW);
  for (const credentials of [showing(), showing(pki.own), grpc.credentials.createInsecure()]) {
    expect((await failureOf(checkOverGrpc(credentials))).code).toBe(grpc.status.UNAVAILABLE);
  }
  await failureOf(fetch(`${server.httpUrl.replace("https:", "http:")}/healthz`));
});

test("a command trusts a private authority only when told to", async () => {
  const verify = ["audit", "verify", "--url", server.httpUrl, "--credentials", join(server.dataDir, "admin.json")];
  const [wary, told] = await Promise.all([runConsentd(verify), runConsentd([...verify, "--ca-file", pki.ca.certFile])]);
  expect(wary).toMatchObject({ status: 1, stderr: expect.stringMatching(/^consentd: .*--ca-file\n$/) });
  expect(told).toMatchObject({ status: 0 });
});

test("files that cannot serve are one line, before anything is made", async () => {
  const { certFile, keyFile } = pki.own;
  const dataDir = join(scratchDir(), "data");
  const cases = [
    [["--tls-cert", certFile], "--tls-cert needs --tls-key"],
    [["--tls-client-ca", certFile], "--tls-client-ca needs"],
    [["--tls-cert", `${certFile}.gone`, "--tls-key", keyFile], "(--tls-cert): no such file"],
    [["--tls-cert", certFile, "--tls-key", scratchDir()], "(--tls-key): it is a folder"],
    [["--tls-cert", keyFile, "--tls-key", keyFile], "(--tls-cert) must hold certificates"],
    [["--tls-cert", certFile, "--tls-key", certFile], "(--tls-key) must hold a private key"],
    [["--tls-cert", certFile, "--tls-key", pki.client.keyFile], "is not the key of"],
  ];
  for (const [args, words] of cases) {
    const result = await runConsentd(["serve", "--data-dir", dataDir, "--grpc-port", "0", "--http-port", "0", ...args]);
    expect(result).toEqual({ status: 1, stdout: "", stderr: expect.stringMatching(/^consentd: .*\n$/) });
    expect(result.stderr).toContain(words);
  }
  expect(existsSync(dataDir)).toBe(false);
});

test("both listeners take up a renewed certificate, and keep the old one while the files do not fit", async () => {
  const names = () =>
    Promise.all(
      [server.httpUrl, `https://${server.grpcAddress}`].map(async (url) => {
        const { cert, key } = pki.client;
        const socket = tls.connect({ host: "127.0.0.1", port: new URL(url).port, cert, key, ALPNProtocols: ["h2"] });
        await once(socket, "secureConnect");
        const { CN } = socket.getPeerCertificate().subject;
        socket.destroy();
        return CN;
      }),
    );
  const renewed = await pki.ca.issue("second");
  copyFileSync(renewed.certFile, pki.own.certFile);
  await eventually(() => expect(server.output.stderr).toContain("is not the key of"));
  expect(await names()).toEqual(["first", "first"]);

  writeFileSync(pki.own.keyFile, renewed.key);
  await eventually(async () => expect(await names()).toEqual(["second", "second"]));
  expect(await checkOverGrpc(showing(pki.client))).toBe(Decision.ALLOW);
  await failureOf(checkOverGrpc(showing()));
});

test("Redis over TLS is asked for by name, and a certificate that is not trusted is the logged cause", async () => {
  const [names, lines] = [new Set(), []];
  const SNICallback = (name, done) => done(null, void names.add(name));
  const untrusted = tls.createServer({ cert: pki.client.cert, key: pki.client.key, SNICallback });
  await once(untrusted.listen(0, "localhost"), "listening");
  const url = `rediss://:password@localhost:${untrusted.address().port}`;
  const peers = startPeers({ url, namespace: "tls", log: { warn: (line) => lines.push(line) }, onAnnounced() {} });
  await eventually(() => expect(lines).toHaveLength(1)).finally(() => {
    peers.stop();
    untrusted.close();
  });
  expect([[...names], lines]).toEqual([["localhost"], [{ cause: "UNABLE_TO_VERIFY_LEAF_SIGNATURE" }]]);
});

test("the warning is for serving in clear beyond loopback", () => {
  const beyond = ["0.0.0.0", "::", "192.0.2.1", "2001:db8::1", "consent.example", "127.0.0.1.example", "0"];
  const hosts = ["127.0.0.1", "127.8.8.8", "::1", "::ffff:127.0.0.1", "localhost", ...beyond];
  expect(hosts.filter((host) => isExposed({ host, tls: undefined }))).toEqual(beyond);
  expect(hosts.filter((host) => isExposed({ host, tls: {} }))).toEqual([]);
});

test("a stop ends streams with their reason, and lets calls in flight finish, in both versions", async () => {
  const { headers, ask } = world;
  const streams = ["1.1", "2"].map((version) =>
    clientOver(createConnectTransport, version).watchEvents({}, { headers })[Symbol.asyncIterator](),
  );
  await Promise.all(streams.map((stream) => stream.next()));
  const ends = streams.map((stream) => failureOf(Array.fromAsync({ [Symbol.asyncIterator]: () => stream })));

  // "100 Continue" shows that the server has the call, whose body is then held back until the stop has begun.
  const path = "/consentd.v1.ConsentService/CheckAccess";
  const sent = { ...headers, "content-type": "application/json", expect: "100-continue" };
  const session = http2.connect(server.httpUrl);
  const one = https.request(server.httpUrl + path, { method: "POST", headers: sent });
  const two = session.request({ ":path": path, ":method": "POST", ...sent });
  await Promise.all([once(one, "continue"), once(two, "continue")]);

  const [goneAway, halted] = [once(session, "goaway"), server.halt()];
  for (const end of ends) expect((await end).rawMessage).toContain("this node is stopping");
  await goneAway;
  const [first] = await once(one.end(JSON.stringify(ask)), "response");
  expect(await text(first)).toContain("DECISION_ALLOW");
  expect(await text(two.end(JSON.stringify(ask)))).toContain("DECISION_ALLOW");
  expect((await halted).status).toBe(0);
  expect(logLines(server).at(-1)).toHaveProperty("level");
});
