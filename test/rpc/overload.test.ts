import { once } from "node:events";
import { connect } from "node:http2";
import { limits } from "../../src/common/limits.ts";
import { createAdmission } from "../../src/rpc/admission.ts";
import { createMeter } from "../../src/rpc/meter.ts";
import { whenBlocked } from "../guarantees/ledger.ts";
import { newGrant, outcomeOf } from "../nodes/helpers.ts";
import { connect as connectToDatabase } from "../support/database.ts";
import { check } from "../support/fixtures.ts";
import { postForm, useServer } from "../support/server.ts";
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

test("slow calls that hold every connection refuse more of their kind, but no decision and nothing that ends access", async () => {
  const [{ partner, person, consent }, other] = await Promise.all([newGrant(server), newGrant(server)]);
  const slow = (protocol = "connect") => server.as(server.admin.token, protocol).listPolicies();
  const { ended } = await whileLocked("lock table documents", async () => {
    const held = await flood(limits.otherCalls + 1, slow);
    expect(held.refusal).toMatchObject(overloaded(limits.otherCalls));
    for (const protocol of protocols)
      expect(await failureOf(slow(protocol))).toMatchObject(overloaded(limits.otherCalls));
    await whenBlocked(server, 10);
    // The held calls time out in the end, so a revocation that waited for one of their connections would succeed too.
    const [{ pids }] = await server.sql(
      "select array_agg(pid) pids from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'",
    );
    await server.sql(
      `alter table ledger add constraint on_reserve check (pg_backend_pid() <> all ('{${pids}}')) not valid`,
    );

    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
    await server.admin.revokeConsent({ id: consent.id });
    expect((await check(partner, person)).reason).toBe("REASON_REVOKED");
    await server.admin.updateClient({ client: { id: other.partner.clientId, disabled: true } });
    expect((await postForm(server, "/oauth/revoke", partner, { token: partner.token })).status).toBe(200);
    expect(await outcomeOf(check(partner, person))).toBe("INVALID_TOKEN");
    await server.sql("alter table ledger drop constraint on_reserve");
    return held;
  });
  await ended;
  expect(await outcomeOf(slow())).toBe("ok");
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

test("one caller cannot take all the room for revocations", async () => {
  const { partner, person, consent } = await newGrant(server);
  const { refusal, ended } = await whileLocked(`select from subjects where id = '${person.id}' for update`, () =>
    flood(limits.endingsPerCaller + 1, () => server.as(partner.token, "connect").revokeConsent({ id: consent.id })),
  );
  expect(refusal).toMatchObject(overloaded(limits.endingsPerCaller));
  await ended;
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
  // Three on each protocol, with room left for two, so each must have given its bytes back.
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
