import { create, toBinary } from "@bufbuild/protobuf";
import { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { limits } from "../../src/common/limits.ts";
import { createCounters, minuteMs } from "../../src/limits/counters.ts";
import { failureLimits } from "../../src/limits/throttle.ts";
import { addController, addPartner, addPerson, check, giveConsent, signIn } from "../support/fixtures.ts";
import { addApp, authorizationUrl, boundToken, introspect, refresh, revokeToken, visit } from "../support/oauth.ts";
import { getToken, postForm, useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { failureOf } from "../support/wait.ts";
import { inTurn, newGrant, outcomeOf, tokenFrom } from "./helpers.ts";

const server = useServer({ args: ["--trust-proxy", "127.0.0.1,203.0.113.0/24"] });
const setLimit = ({ clientId: id }, callsPerMinute) =>
  server.admin.updateClient({ client: { id, callsPerMinute }, updateMask: "callsPerMinute" });

describe("rate limits", () => {
  test.each(protocols)("a client past its limit is told how long to wait, over %s", async (protocol) => {
    const { partner, person } = await newGrant(server, { callsPerMinute: 3, protocol });
    const stream = partner.watchEvents();
    await stream.next();
    await check(partner, person);
    await server.as(await getToken(server, partner)).listConsents();

    const refusal = await failureOf(check(partner, person));
    expect(refusal).toMatchObject({ code: "resource_exhausted", reason: "RATE_LIMITED", metadata: { limit: "3" } });
    expect(refusal.metadata.retry_after_seconds).toMatch(/^([1-5]?[1-9]|[1-6]0)$/);
    expect(refusal.headers["retry-after"]).toBe(refusal.metadata.retry_after_seconds);
    expect(await outcomeOf(partner.watchEvents().next())).toBe("RATE_LIMITED");

    // A change to the client has its open stream authenticated again, which is no new call.
    await server.admin.updateClient({ client: { id: partner.clientId, displayName: "Renamed" } });
    const { id } = await giveConsent(server, await addPerson(server), partner);
    await stream.until(({ events }) => events?.some(({ consentId }) => consentId === id));
    stream.close();
    await setLimit(partner, -1);
    expect(await outcomeOf(check(partner, person))).toBe("ok");
  });

  test("a call that is started again under a changed catalogue counts once", async () => {
    const { partner, person } = await newGrant(server, { callsPerMinute: 4 });
    // A refusal from cached credentials is tried again from the database.
    const refused = () => outcomeOf(check(partner, person, { resourceType: "unknown" }));
    expect(await inTurn(5, refused)).toEqual([...Array(4).fill("INVALID_FIELD"), "RATE_LIMITED"]);
  });

  test("each item of a batch counts, and a partner has 60,000 a minute unless told otherwise", async () => {
    const { partner, person } = await newGrant(server);
    // These are refused one by one, so they cost the ledger nothing.
    const checks = Array(limits.batch).fill({});
    const { input } = ConsentService.method.batchCheckAccess;
    const request = {
      method: "POST",
      headers: { authorization: `Bearer ${partner.token}`, "content-type": "application/proto" },
      body: toBinary(input, create(input, { checks })),
    };
    await inTurn(59, async () => {
      const response = await fetch(`${server.httpUrl}/consentd.v1.ConsentService/BatchCheckAccess`, request);
      await response.arrayBuffer(); // Decoding the refusals would cost more than making them.
      expect(response.status).toBe(200);
    });
    await partner.batchCheckAccess({ checks: checks.slice(1) });
    await check(partner, person);
    expect((await failureOf(check(partner, person))).metadata.limit).toBe("60000");
  });

  test("ending access is never refused for rate, and nor is raising the limit", async () => {
    const { partner, person, consent } = await newGrant(server, { callsPerMinute: 1 });
    const controller = await addController(server, { callsPerMinute: 1 });
    for (const caller of [partner, controller]) {
      expect(await inTurn(2, () => outcomeOf(check(caller, person)))).toEqual(["ok", "RATE_LIMITED"]);
    }
    await partner.revokeConsent({ id: consent.id });
    await controller.invalidateConsent({ id: consent.id, reason: "Entered in error" });
    await controller.updateClient({ client: { id: controller.clientId }, updateMask: "callsPerMinute" });
    expect(await outcomeOf(check(controller, person))).toBe("ok");
    expect((await failureOf(setLimit(partner, -2))).metadata.field).toBe("client.calls_per_minute");
  });

  test("a signed-in subject has a limit of their own, and can still revoke", async () => {
    const { person, consent } = await newGrant(server);
    const [me, another] = [await signIn(server, person), await signIn(server, await addPerson(server))];
    const call = (api) => outcomeOf(api.getConsent({ id: consent.id }));
    const outcomes = await inTurn(limits.subjectCallsPerMinute / 50, () => Promise.all(Array(50).fill(me).map(call)));
    expect(new Set(outcomes.flat())).toEqual(new Set(["ok"]));
    expect([await call(me), await call(another)]).toEqual(["RATE_LIMITED", "NOT_FOUND"]);
    expect((await visit(authorizationUrl(server, await addApp(server)).url, me)).status).toBe(429);
    await me.revokeConsent({ id: consent.id });
  });

  test("codes, refreshes and introspection count as calls, and a refused refresh spends nothing", async () => {
    const app = await addApp(server, { callsPerMinute: 2 });
    const { token, refreshToken } = await boundToken(server, await addPerson(server), app);
    expect((await introspect(server, app, token)).active).toBe(true);
    expect((await introspect(server, app, token)).error).toBe("temporarily_unavailable");
    const { status, headers } = await refresh(server, app, refreshToken);
    expect([status, Number(headers.get("retry-after")) > 0]).toEqual([429, true]);
    expect((await revokeToken(server, app, token)).status).toBe(200);
    await getToken(server, app);
    await setLimit(app, -1);
    expect((await refresh(server, app, refreshToken)).status).toBe(200);
  });

  test("a client's own tokens have a limit of their own", async () => {
    const partner = await addPartner(server);
    // These are refused for their scope, so they cost the ledger nothing.
    const form = { grant_type: "client_credentials", scope: "admin" };
    const call = async () => (await postForm(server, "/oauth/token", partner, form)).status;
    const statuses = await inTurn(limits.tokensPerMinute / 20, () => Promise.all(Array.from({ length: 20 }, call)));
    expect(statuses.flat().filter((status) => status !== 400)).toEqual([429]);
    expect(await outcomeOf(partner.listConsents())).toBe("ok");
  });

  test("a count ends with its minute, which an emptied store neither lengthens nor forgives", async () => {
    let now = 0;
    const counters = createCounters(() => now);
    counters.add("a", 2);
    await counters.share(async (_, amount) => ({ count: 7 + amount, leftMs: 40_000 }));
    expect([counters.waitMs("a", 9), counters.waitMs("a", 10)]).toEqual([40_000, 0]);
    now = 30_000;
    counters.add("a", 1);
    await counters.share(async (_, count) => ({ count, leftMs: minuteMs }));
    expect(counters.waitMs("a", 10)).toBe(10_000);
    now = 40_000;
    expect(counters.waitMs("a", 1)).toBe(0);
    counters.add("a", 1);
    expect([counters.waitMs("a", 1), counters.waitMs("a", 2)]).toEqual([minuteMs, 0]);
  });
});

describe("failed sign-ins", () => {
  const { oneName, allNames } = failureLimits;
  const statusFrom = async (address, credentials) => (await tokenFrom(server, address, credentials)).status;
  const wrong = ({ clientId }) => ({ clientId, clientSecret: "wrong" });

  test("guesses at a client's secret are refused, and lock out neither it nor its neighbours", async () => {
    const [client, neighbour] = await Promise.all([addPartner(server), addPartner(server)]);
    expect(await statusFrom("192.0.2.1", client)).toBe(200);
    expect(await inTurn(oneName, () => statusFrom("192.0.2.1", wrong(client)))).toEqual(Array(oneName).fill(401));
    const { status, headers, body } = await tokenFrom(server, "192.0.2.1", wrong(client));
    expect([status, Number(headers.get("retry-after")) > 0]).toEqual([429, true]);
    expect(body.error_description).toContain("too many");

    expect(await statusFrom("192.0.2.1", client)).toBe(200);
    expect(await statusFrom("192.0.2.2", client)).toBe(200);
    expect(await statusFrom("192.0.2.1", neighbour)).toBe(200);
  });

  test("a right guess from a throttled address is not told from a wrong one", async () => {
    const client = await addPartner(server);
    await inTurn(oneName, () => statusFrom("192.0.2.3", wrong(client)));
    expect(await statusFrom("192.0.2.3", client)).toBe(429);
    expect(await statusFrom("::ffff:192.0.2.3", client)).toBe(429);
    // Only what trusted proxies added is believed, and not what the caller put before it.
    expect(await statusFrom("192.0.2.99, 192.0.2.3, 203.0.113.7", client)).toBe(429);
  });

  test("trying many names, from all over one IPv6 network, is refused too", async () => {
    const guess = (i) => statusFrom(`2001:db8:0:1::${i + 1}`, wrong({ clientId: `guess-${i}` }));
    expect(await inTurn(allNames + 1, guess)).toEqual([...Array(allNames).fill(401), 429]);
    expect(await statusFrom("2001:db8:0:2::1", wrong({ clientId: "guess" }))).toBe(401);
  });
});
