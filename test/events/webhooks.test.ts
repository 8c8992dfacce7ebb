import { Webhook } from "standardwebhooks";
import { createLogger } from "../../src/common/log.ts";
import { leaseOn } from "../../src/events/webhooks/lease.ts";
import { totalWebhookBacklog } from "../../src/events/webhooks/status.ts";
import { openDatabase } from "../../src/store/database.ts";
import { allPages } from "../support/api.ts";
import { addPartner, addPerson, giveConsent, unique } from "../support/fixtures.ts";
import { startServer, useServer } from "../support/server.ts";
import { eventually, failureOf, sleep } from "../support/wait.ts";
import { never, useReceivers } from "./webhooks-receiver.ts";

const args = ["--webhook-ranges", "127.0.0.1/32"];
let proxy: Awaited<ReturnType<typeof receive>>;
const server = useServer(async () => {
  proxy = await receive();
  return {
    args,
    env: { NODE_USE_ENV_PROXY: "1", HTTP_PROXY: proxy.url, http_proxy: proxy.url, NO_PROXY: "", no_proxy: "" },
  };
});
// After the server, so that it has stopped before their ports are given up.
const receive = useReceivers();

/** A webhook for a new partner, its endpoint, and a way to cause events that concern it. */
async function setUp({ answer = undefined, secret = undefined, on = server, ...fields } = {}) {
  const [receiver, partner, person] = await Promise.all([receive(answer), addPartner(on), addPerson(on)]);
  const webhook = { url: receiver.url, clientId: partner.clientId, ...fields };
  const made = await on.admin.createWebhook({ webhook, secret });
  const { id } = made.webhook;
  return {
    ...made,
    id,
    receiver,
    partner,
    give: async (via = on) => (await giveConsent(via, person, partner)).id,
    status: async (via = on) => (await via.admin.getWebhookStatus({ id })).status,
    update: (changes) =>
      on.admin.updateWebhook({ webhook: { id, ...changes }, updateMask: Object.keys(changes).join() }),
    heard: () => receiver.got.map(({ body, headers }) => new Webhook(made.secret).verify(body, headers).data.consentId),
    arrival: (count) => eventually(() => expect(receiver.got.length).toBeGreaterThanOrEqual(count)),
  };
}

/** Waits until a new webhook has been served. The poll that found it has also seen every older one. */
async function whenPolled(on) {
  const witness = await setUp({ on });
  await witness.give();
  await witness.arrival(1);
  await eventually(async () => expect((await witness.status()).backlog).toBeUndefined());
  await on.admin.deleteWebhook({ id: witness.id });
}

/** The pause is the input: an endpoint slow enough for a second sender, if there were one, to overlap the first. */
const answerSlowly = () => sleep(60, 200);

test("a webhook hears, signed and past any proxy, the chosen types of its client's events", async () => {
  const [hook, other] = [await setUp({ eventTypes: ["EVENT_TYPE_CONSENT_REVOKED"] }), await setUp()];
  const all = await setUp({ clientId: "" });
  const ids = [await other.give(), await hook.give()];
  for (const id of ids) await server.admin.revokeConsent({ id });
  await Promise.all([hook.arrival(1), all.arrival(4)]);
  expect(all.heard()).toEqual([...ids, ...ids]);
  expect(hook.heard()).toEqual([ids[1]]);
  expect(JSON.parse(hook.receiver.got[0].body)).toMatchObject({
    type: "consent.revoked",
    data: { type: "EVENT_TYPE_CONSENT_REVOKED" },
  });
  expect(proxy.connections).toBe(0);
  await server.admin.deleteWebhook({ id: all.id });
});

test("a failed event is retried under the same id, and later ones wait behind it", async () => {
  const hook = await setUp({ answer: () => 503 });
  const ids = [await hook.give(), await hook.give(), await hook.give()];
  await eventually(async () => expect((await hook.status()).state).toBe("WEBHOOK_STATE_RETRYING"));
  const status = await hook.status();
  expect(status).toMatchObject({ backlog: 3, lastAttempt: { outcome: "WEBHOOK_OUTCOME_REJECTED", httpStatus: 503 } });
  expect(Date.parse(status.nextAttemptTime) - Date.parse(status.lastAttempt.time)).toBeGreaterThan(700);
  expect(JSON.stringify(status)).not.toContain("words of the endpoint");

  hook.receiver.answer = () => 200;
  await eventually(async () => expect((await hook.status()).backlog).toBeUndefined());
  const tries = hook.receiver.got.length - 2;
  expect(tries).toBeGreaterThan(1);
  expect(hook.heard()).toEqual([...Array(tries).fill(ids[0]), ids[1], ids[2]]);
  expect(new Set(hook.receiver.got.map(({ headers }) => headers["webhook-id"])).size).toBe(3);
  expect((await hook.status()).state).toBe("WEBHOOK_STATE_ACTIVE");
});

test("hanging endpoints, more than there are pooled connections, delay no other", async () => {
  const [hook, stuck] = [await setUp(), await receive(never)];
  const ids = Array.from({ length: 12 }, () => unique("stuck"));
  for (const id of ids) await server.admin.createWebhook({ webhook: { id, url: stuck.url } });
  await hook.give();
  await eventually(() => expect(stuck.got).toHaveLength(12));
  await hook.give();
  await hook.arrival(2);
  // Not one of them has timed out yet.
  expect(await server.sql("select id from webhooks where id = any ($1) and last_attempt is not null", [ids])).toEqual(
    [],
  );
  for (const id of ids) await server.admin.deleteWebhook({ id });
});

test("a backlog holds what concerned the client at the time, whatever its type has become", async () => {
  const hook = await setUp({ disabled: true, eventTypes: ["EVENT_TYPE_CONSENT_GIVEN"] });
  const person = await addPerson(server);
  const giveTo = async (type) => (await giveConsent(server, person, undefined, { organizationTypes: [type] })).id;
  const own = [await giveTo("ngo"), await giveTo("ngo")];
  await giveTo("un");
  await server.admin.updateOrganization({ organization: { id: hook.partner.organizationId, type: "un" } });
  await giveTo("ngo");
  own.push(await giveTo("un"));
  expect((await hook.status()).backlog).toBe(3);
  await hook.update({ disabled: false });
  await hook.arrival(3);
  expect(hook.heard()).toEqual(own);
  await server.admin.deleteWebhook({ id: hook.id });
});

test("events wait while the webhook or its client is disabled", async () => {
  const hook = await setUp({ disabled: true, eventTypes: ["EVENT_TYPE_CONSENT_GIVEN"] });
  const disable = (disabled) =>
    server.admin.updateClient({ client: { id: hook.partner.clientId, disabled }, updateMask: "disabled" });
  const id = await hook.give();
  await whenPolled(server);
  expect(await hook.status()).toMatchObject({ state: "WEBHOOK_STATE_DISABLED", backlog: 1 });
  await disable(true);
  await hook.update({ disabled: false });
  await whenPolled(server);
  expect(await hook.status()).toMatchObject({ state: "WEBHOOK_STATE_SUSPENDED", backlog: 1 });
  expect(hook.heard()).toEqual([]);
  const database = await openDatabase(server.databaseUrl, createLogger("silent"));
  try {
    // The total leaves audiences aside, so it also counts the events of the two witnesses.
    await eventually(async () => expect(await totalWebhookBacklog(database)).toBe(3));
    await disable(false);
    await eventually(async () => expect(await totalWebhookBacklog(database)).toBe(0));
  } finally {
    await database.close();
  }
  expect(hook.heard()).toEqual([id]);
});

test("a chosen secret signs, and an old one only during its grace period", async () => {
  const hook = await setUp({ secret: "any text", contentType: "application/x-www-form-urlencoded" });
  const first = new Webhook("any text", { format: "raw" });
  const verify = (verifier, n) =>
    verifier.verify(hook.receiver.got[n].body, hook.receiver.got[n].headers, { jsonParse: false });
  const second = new Webhook((await server.admin.rotateWebhookSecret({ id: hook.id, gracePeriod: "600s" })).secret);
  const id = await hook.give();
  await hook.arrival(1);
  for (const verifier of [first, new Webhook(hook.secret), second]) verify(verifier, 0);
  expect(JSON.parse(new URLSearchParams(hook.receiver.got[0].body).get("payload")).data.consentId).toBe(id);

  const secret = `whsec_${btoa("a key of the caller's choice")}`;
  expect(await server.admin.rotateWebhookSecret({ id: hook.id, secret })).toEqual({ secret });
  await hook.give();
  await hook.arrival(2);
  verify(new Webhook(secret), 1);
  for (const verifier of [first, second]) expect(() => verify(verifier, 1)).toThrow("No matching signature");
});

test("a URL and a secret are in no table or log, and the secret is shown once", async () => {
  const hook = await setUp({ answer: () => 500 });
  const webhook = { id: "chosen", url: `${hook.receiver.url}?key=hush-url`, clientId: hook.partner.clientId };
  const request = { webhook, secret: "hush-key", requestId: "once" };
  const made = await server.admin.createWebhook(request);
  expect(await server.admin.createWebhook(request)).toEqual({ webhook: made.webhook });
  expect(await server.admin.getWebhook({ id: "chosen" })).toEqual({ webhook: made.webhook });
  expect(await allPages(server.admin.listWebhooks, { pageSize: 2 }, "webhooks")).toContainEqual(made.webhook);
  await hook.give();
  await eventually(() => expect(server.output.stderr).toContain('"webhook":"chosen"'));
  const stored = JSON.stringify(await server.sql("select w::text from webhooks w union all select body from ledger"));
  expect(stored + server.output.stderr).not.toMatch(new RegExp(`hush|${btoa("hush-k")}`));

  await server.admin.updateWebhook({ webhook: { id: "chosen", displayName: "Renamed", etag: made.webhook.etag } });
  expect((await failureOf(server.admin.deleteWebhook({ id: "chosen", etag: made.webhook.etag }))).reason).toBe(
    "STALE_ETAG",
  );
  expect((await failureOf(server.admin.createWebhook({ webhook }))).reason).toBe("ALREADY_EXISTS");
  for (const id of ["chosen", hook.id]) await server.admin.deleteWebhook({ id });
  expect((await failureOf(server.admin.getWebhook({ id: "chosen" }))).reason).toBe("NOT_FOUND");
  expect(await server.sql(`select 1 from ledger where body::jsonb -> 'target' ->> 'id' = 'chosen'`)).toHaveLength(3);
});

test.each(
  [
    ["webhook.url", { url: "" }],
    ["webhook.url", { url: "file:///hooks" }],
    ["webhook.id", { id: "no spaces" }],
    ["webhook.content_type", { contentType: "application/json\r\nx: y" }],
    ["webhook.client_id", { clientId: "nobody" }],
    ["webhook.event_types[0]", { eventTypes: ["EVENT_TYPE_UNSPECIFIED"] }],
    ["secret", {}, "whsec_not base64"],
  ].map(([field, fields, secret = ""]) => [field, fields, secret]),
)("refuses a bad %s", async (field, fields, secret) => {
  const webhook = { url: (await receive()).url, disabled: true, ...fields };
  expect((await failureOf(server.admin.createWebhook({ webhook, secret }))).metadata.field).toBe(field);
});

test.each([0, 1000])("a cursor from a history that a restore lost, %d ahead, misses no event", async (ahead) => {
  const hook = await setUp({ disabled: true });
  const ids = [await hook.give(), await hook.give()];
  await server.sql(
    "update webhooks set cursor_position = (select position from ledger_head) + $2, cursor_pin = 'lost' where id = $1",
    [hook.id, ahead],
  );
  await hook.update({ disabled: false });
  await eventually(() => expect(hook.heard()).toEqual(ids));
});

test("a lease has one holder, and one that was taken over can write nothing", async () => {
  const hook = await setUp({ eventTypes: ["EVENT_TYPE_SUBJECT_ERASED"] });
  const database = await openDatabase(server.databaseUrl, createLogger("silent"));
  try {
    const [first, second] = [leaseOn(database, hook.id), leaseOn(database, hook.id)];
    await eventually(async () => expect(await first.hold()).toBeDefined());
    expect(await second.hold()).toBeUndefined();
    await server.sql("update webhooks set lease_end_time = now() where id = $1", [hook.id]);
    await eventually(async () => expect(await second.hold()).toBeDefined());
    await first.moveTo({ position: 0, pin: "", time: 0 });
    await first.release();
    expect(await first.hold()).toBeUndefined();
    expect((await second.hold()).cursorPosition).toBeGreaterThan(0);
  } finally {
    await database.close();
  }
});

test("two nodes send each event once, one takes over from the other, and a restart resumes", async () => {
  const nodes = [await startServer({ args })];
  const another = async () => {
    const node = await startServer({ beside: nodes[0], args });
    nodes.push(node);
    return node;
  };
  try {
    const [first] = nodes;
    const hook = await setUp({ on: first, answer: never });
    const ids = [await hook.give()];
    await hook.arrival(1);
    const second = await another();
    ids.push(await hook.give(second));
    await whenPolled(second);
    expect(hook.heard()).toEqual([ids[0]]);

    await first.halt("SIGKILL");
    // Only the second node is left to poll, and it respects the lease.
    await whenPolled(second);
    expect(hook.heard()).toEqual([ids[0]]);
    hook.receiver.answer = answerSlowly;
    await first.sql("update webhooks set lease_end_time = now()"); // In place of waiting 20 s.
    await eventually(() => expect(hook.heard()).toEqual([ids[0], ...ids]));

    hook.receiver.answer = () => 500;
    const waiting = await hook.give(second);
    await eventually(async () => expect((await hook.status(second)).failureCount).toBeGreaterThan(0));
    await second.halt();
    hook.receiver.got.length = 0;
    const [third, fourth] = await Promise.all([another(), another()]);
    hook.receiver.answer = ({ body }) => (body.includes(waiting) ? 200 : answerSlowly());
    const later = [];
    for (let i = 0; i < 8; i++) later.push(await hook.give(i % 2 ? third : fourth));
    await eventually(async () => expect((await hook.status(third)).backlog).toBeUndefined());
    expect(hook.heard().slice(hook.heard().lastIndexOf(waiting))).toEqual([waiting, ...later]);
  } finally {
    for (const node of nodes.reverse()) await node.stop();
  }
}, 90_000);

test("a node that allows no range refuses a loopback URL", async () => {
  const [strict, receiver] = await Promise.all([startServer({ beside: server }), receive()]);
  try {
    const failure = await failureOf(strict.admin.createWebhook({ webhook: { url: receiver.url } }));
    expect(failure.message).toContain("--webhook-ranges");
  } finally {
    await strict.stop();
  }
});
