import { once } from "node:events";
import { Agent, request } from "node:http";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { limits } from "../../src/common/limits.ts";
import { createAdmission } from "../../src/limits/admission.ts";
import { createMeter } from "../../src/rpc/meter.ts";
import { whenBlocked } from "../guarantees/ledger.ts";
import { newGrant, outcomeOf } from "../nodes/helpers.ts";
import { connect as connectToDatabase } from "../support/database.ts";
import { check, signIn } from "../support/fixtures.ts";
import { getToken, postForm, useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { eventually, failureOf } from "../support/wait.ts";

// Calls are held in progress by a lock, or by a request that never ends, so nothing here depends on speed.

const server = useServer();
const times = (count, make) => Array.from({ length: count }, make);
const overloaded = (limit) => ({
  code: "resource_exhausted",
  reason: "OVERLOADED",
  metadata: { limit: String(limit) },
});
const tooMany = { status: 429, headers: { "retry-after": "1" } };

async function whileLocked(statement, during) {
  const session = await connectToDatabase(server.databaseUrl);
  try {
    await session.query(`begin; ${statement}`);
    return await during();
  } finally {
    await session.end();
  }
}

/** Starts calls that will be held, and waits for the first that is refused. `calls` gives every outcome. */
async function flood(count, call) {
  const calls = times(count, () =>
    call().then(
      () => undefined,
      (error) => error,
    ),
  );
  const refusal = await Promise.any(
    calls.map(async (one) => ((await one)?.reason === "OVERLOADED" ? one : Promise.reject())),
  );
  return { refusal, ended: Promise.all(calls) };
}

// Connected beforehand, or on a busy machine the first calls of a flood would time out before the last had come.
const agent = new Agent({ keepAlive: true, maxFreeSockets: Infinity });
beforeAll(() => Promise.all(times(limits.otherCalls + 2, () => send("/healthz"))));
afterAll(() => agent.destroy());

/** Hundreds of these cost a fraction of what `fetch` does. */
async function send(path, { body, ...options } = {}) {
  const [response] = await once(request(server.httpUrl + path, { ...options, agent }).end(body), "response");
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/** Sends one request more than `limit`, and waits for the refusal. `ended` checks that there was no other. */
async function floodHttp(limit, sendOne) {
  const replies = times(limit + 1, sendOne);
  const refusal = await Promise.any(replies.map(async (one) => ((await one).status === 429 ? one : Promise.reject())));
  const ended = async () => expect((await Promise.all(replies)).filter(({ status }) => status === 429)).toHaveLength(1);
  return { refusal, ended };
}

const sendRpc = (method, { token }, message) =>
  send(`/consentd.v1.${method}`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify(message),
  });

const askToken = ({ clientId, clientSecret }, path = "/oauth/token") =>
  send(path, {
    method: "POST",
    auth: `${clientId}:${clientSecret}`,
    headers: { "content-type": "application/x-www-form-urlencoded" },
    body: "grant_type=client_credentials",
  });

test("lists are refused past their limit, a long page counting for more, and refuse no other call", async () => {
  const admin = (protocol) => server.as(server.admin.token, protocol);
  const { ended } = await whileLocked("lock table documents", async () => {
    const held = await floodHttp(limits.lists / limits.longList, () =>
      sendRpc("AdminService/ListPolicies", server.admin, { pageSize: limits.defaultPage + 1 }),
    );
    for (const protocol of protocols)
      expect(await failureOf(admin(protocol).listPolicies())).toMatchObject(overloaded(limits.lists));
    expect(await failureOf(server.admin.searchIndividuals({ name: "Ada" }))).toMatchObject(overloaded(limits.lists));
    expect(await failureOf(server.admin.countDecisions())).toMatchObject(overloaded(limits.lists));
    expect(await outcomeOf(server.admin.getPurpose({ id: "research" }))).toBe("ok");
    return held;
  });
  await ended();
  expect(await outcomeOf(server.admin.listPolicies())).toBe("ok");
});

test("slow calls that hold every connection refuse more of their kind, but no decision, checkpoint or revocation", async () => {
  const [{ partner, person, consent }, other] = await Promise.all([newGrant(server), newGrant(server)]);
  const session = await signIn(server, person);
  const slow = (protocol) => server.as(server.admin.token, protocol).getPolicy({ id: "1" });
  const { ended } = await whileLocked("lock table documents", async () => {
    const held = await floodHttp(limits.otherCalls, () => sendRpc("AdminService/GetPolicy", server.admin, { id: "1" }));
    for (const protocol of protocols)
      expect(await failureOf(slow(protocol))).toMatchObject(overloaded(limits.otherCalls));
    await whenBlocked(server, 10);
    // The held calls time out in the end, so a revocation that waited for one of their connections would succeed too.
    const [{ pids }] = await server.sql(
      "select array_agg(pid) pids from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
    );
    const tables = ["ledger", "ledger_checkpoints"];
    for (const table of tables)
      await server.sql(
        `alter table ${table} add constraint on_other_pools check (pg_backend_pid() <> all ('{${pids}}')) not valid`,
      );

    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
    await server.as(await getToken(server, partner)).revokeConsent({ id: consent.id });
    expect((await check(partner, person)).reason).toBe("REASON_REVOKED");
    await server.admin.updateClient({ client: { id: other.partner.clientId, disabled: true } });
    expect((await postForm(server, "/oauth/revoke", partner, { token: partner.token })).status).toBe(200);
    expect(await outcomeOf(check(partner, person))).toBe("INVALID_TOKEN");
    const signOut = { method: "POST", headers: { authorization: `Bearer ${session.token}` } };
    expect((await send("/auth/sign-out", signOut)).status).toBe(204);
    await eventually(async () =>
      expect(
        await server.sql("select from ledger_head where position = (select max(size) from ledger_checkpoints)"),
      ).toHaveLength(1),
    );
    for (const table of tables) await server.sql(`alter table ${table} drop constraint on_other_pools`);
    return held;
  });
  await ended();
  expect(await outcomeOf(slow())).toBe("NOT_FOUND");
});

test("statements that each call runs for itself leave connections for those that calls share", async () => {
  const { partner, person } = await newGrant(server);
  // On a machine too busy to decide within a statement's deadline, it is tried again.
  await eventually(async () => {
    const held = await whileLocked("lock table client_secrets", async () => {
      const asked = times(12, () => askToken(partner));
      await whenBlocked(server, 5);
      expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
      // A list reads the clock by a shared statement too.
      expect((await partner.listConsents()).consents).toHaveLength(1);
      return asked;
    });
    // None had to time out to make way.
    for (const { status } of await Promise.all(held)) expect(status).toBe(200);
  });
});

test("a client's flood of token requests refuses neither another client's nor a revocation", async () => {
  const [{ partner }, other] = await Promise.all([newGrant(server), newGrant(server)]);
  await server.sql(`
    create function hold() returns trigger language plpgsql as 'begin perform pg_advisory_xact_lock_shared(1); return new; end';
    create trigger hold before insert on tokens for each row when (new.client_id = '${partner.clientId}') execute function hold()`);
  const { refusal, ended } = await whileLocked("select pg_advisory_xact_lock(1)", async () => {
    const held = await floodHttp(limits.clientRequestsPerCaller, () => askToken(partner));
    expect(await askToken(partner, "/api/v2/spp/oauth/token")).toMatchObject(tooMany);
    await whenBlocked(server, 11);
    await server.as(await getToken(server, other.partner)).revokeConsent({ id: other.consent.id });
    expect((await postForm(server, "/oauth/revoke", partner, { token: partner.token })).status).toBe(200);
    return held;
  });
  expect(refusal).toMatchObject({ ...tooMany, body: expect.stringContaining('"error":"temporarily_unavailable"') });
  await ended();
  expect((await askToken(partner)).status).toBe(200);
  await server.sql("drop function hold cascade");
});

test("a route that passes through no RPC is refused past its limit, and refuses no other", async () => {
  const link = () => send("/auth/link/unknown", { method: "POST" });
  const keys = () => send("/.well-known/jwks.json");
  const [links, keySets] = await whileLocked("lock table sign_in_links, signing_keys", async () => {
    const held = [await floodHttp(limits.routeCalls, link), await floodHttp(limits.routeCalls, keys)];
    for (const path of ["/readyz", "/auth/session"]) expect((await send(path)).status).toBe(200);
    return held;
  });
  expect(links.refusal).toMatchObject({ ...tooMany, body: expect.stringContaining("not available right now</h1>") });
  expect(keySets.refusal).toMatchObject({ ...tooMany, body: expect.stringContaining('"code":"resource_exhausted"') });
  await Promise.all([links.ended(), keySets.ended()]);
  expect((await keys()).status).toBe(200);
});

test("decisions are refused past their limit, each item of a batch counting", async () => {
  const { partner, person } = await newGrant(server, { callsPerMinute: -1 });
  const checks = times(limits.batch, () => ({ subject: person.subject, resourceType: "individual" }));
  const { refusal, ended } = await whileLocked("select from ledger_head for update", () =>
    // On a machine too busy to send them all within a decision's deadline, the first have left again.
    eventually(() => flood(limits.decisions / limits.batch + 1, () => partner.batchCheckAccess({ checks }))),
  );
  expect(refusal).toMatchObject(overloaded(limits.decisions));
  await ended;
  expect((await partner.batchCheckAccess({ checks })).results).toHaveLength(limits.batch);
});

test("one caller cannot take all the permits for priority calls", async () => {
  const { partner, person, consent } = await newGrant(server);
  const { ended } = await whileLocked("lock table consents", async () => {
    // Of no consent, so that they end cheaply.
    const held = await floodHttp(limits.priorityCallsPerCaller, () =>
      sendRpc("ConsentService/RevokeConsent", partner, { id: person.id }),
    );
    const refusal = await failureOf(partner.revokeConsent({ id: consent.id }));
    expect(refusal).toMatchObject(overloaded(limits.priorityCallsPerCaller));
    return held;
  });
  await ended();
  expect(await outcomeOf(partner.revokeConsent({ id: consent.id }))).toBe("ok");
});

/** Runs `during` while so many requests of the largest size are left unfinished. */
async function whileUnfinished(count, during) {
  const session = connect(`http://${server.grpcAddress}`, { maxSessionMemory: 100 });
  try {
    const [settings] = await once(session, "remoteSettings");
    expect(settings.maxConcurrentStreams).toBe(limits.callsPerGrpcConnection);
    const unfinished = Buffer.alloc(limits.messageBytes);
    unfinished.writeUInt32BE(limits.messageBytes, 1);
    const headers = {
      ":method": "POST",
      ":path": "/consentd.v1.ConsentService/CheckAccess",
      "content-type": "application/grpc",
    };
    // All but the last five bytes of each, and nothing else meanwhile, so that all of them fit.
    for (let i = 0; i < count; i++) {
      await new Promise((sent) =>
        session
          .request(headers)
          .on("error", () => {})
          .write(unfinished, sent),
      );
    }
    await new Promise((answered) => session.ping(answered));
    await during();
  } finally {
    session.destroy();
  }
}

test("large requests share a budget on every protocol, and small ones are outside it", async () => {
  const { partner, person, consent } = await newGrant(server);
  const padding = "x".repeat(200_000);
  const large = (protocol) => server.as(server.admin.token, protocol).getConsent({ id: padding });
  const largeRest = () =>
    fetch(`${server.httpUrl}/api/v2/spp/Individual`, {
      method: "POST",
      headers: { authorization: `Bearer ${server.admin.token}`, "content-type": "application/json" },
      body: JSON.stringify({ padding }),
    });

  const fitting = limits.requestBytes / limits.messageBytes;
  await whileUnfinished(fitting, async () => {
    for (const protocol of protocols)
      expect(await failureOf(large(protocol))).toMatchObject(overloaded(limits.requestBytes));
    expect((await largeRest()).status).toBe(429);
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
    await server.admin.revokeConsent({ id: consent.id });
  });

  await eventually(async () => expect(await outcomeOf(large("grpc"))).toBe("INVALID_FIELD"));
  // Three on each protocol, with bytes left for two, so each must have given its bytes back.
  const huge = "x".repeat(limits.messageBytes - 100);
  await whileUnfinished(fitting - 2, async () => {
    for (const protocol of protocols) {
      for (let i = 0; i < 3; i++) {
        expect(await outcomeOf(server.as(server.admin.token, protocol).getConsent({ id: huge }))).toBe("INVALID_FIELD");
      }
    }
  });
  expect((await largeRest()).status).not.toBe(429);
});

test("a compressed request counts as what it could grow to", () => {
  const { requestBytes } = createAdmission();
  const meters = times(limits.requestBytes / limits.messageBytes, () => createMeter(requestBytes, "gzip"));
  for (const meter of meters) meter.add(5000);
  expect(() => createMeter(requestBytes, undefined).add(5000)).not.toThrow();
  expect(() => createMeter(requestBytes, "gzip").add(5000)).toThrow(requestBytes.refusal);
  meters[0].release();
  expect(() => createMeter(requestBytes, "gzip").add(5000)).not.toThrow();
});
