import { once } from "node:events";
import { request } from "node:http";
import { createCore } from "../../src/cli/serve/core.ts";
import { startListeners } from "../../src/cli/serve/listeners.ts";
import { createLogger } from "../../src/common/log.ts";
import { failureLimits } from "../../src/limits/throttle.ts";
import { openDatabase } from "../../src/store/database.ts";
import { openKeyring } from "../../src/store/keyring/open.ts";
import { appendEvents } from "../guarantees/streams.ts";
import { createApi } from "../support/api.ts";
import { addPartner, inMs } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { getToken, postForm, secret, useServer } from "../support/server.ts";
import { createTransport, protocols } from "../support/transports.ts";
import { eventually, failureOf, sleep } from "../support/wait.ts";
import { inTurn, tokenFrom } from "./helpers.ts";

const server = useServer();

/** A second node, in this process so that what it holds can be counted. */
const inner = { subscribed: 0 };
beforeAll(async () => {
  const log = createLogger("silent");
  const database = await openDatabase(server.databaseUrl, log);
  const core = await createCore({
    database,
    log,
    keys: await openKeyring(database, () => [secret]),
    publicUrl: () => inner.httpUrl,
    timeZone: "UTC",
    slowReaderMs: 1000,
  });
  const { subscribe } = core.tail;
  core.tail.subscribe = (listener) => {
    const unsubscribe = subscribe(listener);
    inner.subscribed++;
    return () => {
      inner.subscribed--;
      unsubscribe();
    };
  };
  const settings = { host: "127.0.0.1", grpcPort: 0, httpPort: 0, corsOrigins: [], trustProxy: [] };
  Object.assign(inner, await startListeners(core, settings, () => {}), { core, database });
});
afterAll(async () => {
  await inner.stop();
  await inner.core.stop();
  await inner.database.close();
});

const held = () => ({ subscribed: inner.subscribed, clients: inner.core.streams.size });
const whenNothingHeld = () => eventually(() => expect(held()).toEqual({ subscribed: 0, clients: 0 }));

test("200 streams that are cancelled, or lose their connection, leave nothing behind", async () => {
  const partner = await addPartner(server);
  const [grpc, http] = await Promise.all([startProxy(`http://${inner.grpcAddress}`), startProxy(inner.httpUrl)]);
  const through = { grpcAddress: new URL(grpc.url).host, httpUrl: http.url };
  const transports = protocols.map((protocol) => createTransport(protocol, through));
  const open = (_, i) => createApi(transports[i % protocols.length], partner.token).watchEvents();
  try {
    const streams = Array.from({ length: 200 }, open);
    await Promise.all(streams.map((stream) => stream.next()));
    expect(held()).toEqual({ subscribed: 200, clients: 1 });
    for (const stream of streams.slice(0, 100)) stream.close();
    await eventually(() => expect(inner.subscribed).toBe(100));
    for (const proxy of [grpc, http]) proxy.down();
    await whenNothingHeld();
  } finally {
    for (const transport of transports) transport.close();
    await Promise.all([grpc.close(), http.close()]);
  }
});

test("a stream ends when its token expires or is revoked on another node, and its client's others go on", async () => {
  const partner = await addPartner(server);
  await server.sql("update tokens set expire_time = $1 where client_id = $2", [inMs(3000), partner.clientId]);
  const tokens = [partner.token, await getToken(server, partner), await getToken(server, partner)];
  const [expiring, revoked, kept] = tokens.map((token) =>
    createApi(createTransport("connect", inner), token).watchEvents(),
  );
  await Promise.all([expiring, revoked, kept].map((stream) => stream.next()));

  expect((await postForm(server, "/oauth/revoke", partner, { token: tokens[1] })).status).toBe(200);
  for (const stream of [revoked, expiring]) expect((await failureOf(stream.toArray())).reason).toBe("INVALID_TOKEN");
  await eventually(() => expect(inner.subscribed).toBe(1));
  await kept.until(({ events }) => events?.[0].type === "EVENT_TYPE_TOKEN_REVOKED");
  kept.close();
  await whenNothingHeld();
});

test("a node that trusts no proxy ignores X-Forwarded-For", async () => {
  const guess = async (i) => (await tokenFrom(inner, `192.0.2.${i}`, { clientId: "admin", clientSecret: "x" })).status;
  expect((await inTurn(failureLimits.oneName + 1, guess)).slice(-2)).toEqual([401, 429]);
});

test("a reader over HTTP that stops reading is sent no more, and is then told why", async () => {
  const { after } = inner.core.tail;
  let pulled = { position: 0, at: 0 };
  inner.core.tail.after = (position) => {
    pulled = { position, at: Date.now() };
    return after(position);
  };
  const headers = { authorization: `Bearer ${server.admin.token}`, "content-type": "application/connect+json" };
  const call = request(`${inner.httpUrl}/consentd.v1.ConsentService/WatchEvents`, { method: "POST", headers });
  const [response] = await once(call.end("\0\0\0\0\x02{}"), "response");

  const bulky = { target: { type: "token", id: "x".repeat(3000) } };
  // How much the sockets hold differs between machines, so events are added until the stream stops pulling them.
  await eventually(async () => {
    await appendEvents(server, 2000, bulky);
    const head = await inner.core.tail.catchUp();
    // The pause is the input: the reader stays idle for longer than the second that the node allows it.
    do await sleep(100);
    while (pulled.position < head.position && Date.now() - pulled.at < 1500);
    expect(pulled.position).toBeLessThan(head.position);
  });
  const sent = Buffer.concat(await response.toArray()).toString();
  expect(sent.slice(-500)).toMatch(/"code":"resource_exhausted".*the reader took no message for 1 s/);
  await whenNothingHeld();
});
