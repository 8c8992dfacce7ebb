import { Code, ConnectError } from "@connectrpc/connect";
import { jest } from "@jest/globals";
import { RestrictionKind } from "../../gen/consentd/v1/restriction_pb.ts";
import { Decision, EventType, Reason, reasonOf } from "../../src/client/index.ts";
import { about, consented, reportedUses, totalOf, useLibrary, warm } from "../client/helpers.ts";
import { addController, addPerson, giveConsent, inMs, permission } from "../support/fixtures.ts";
import { getToken, postForm, useServer } from "../support/server.ts";
import { eventually, failureOf, sleep } from "../support/wait.ts";

const server = useServer();
const { connect, open, proxy } = useLibrary(server);
afterEach(() => jest.restoreAllMocks());

function shiftWallClock(ms) {
  const now = Date.now.bind(Date);
  jest.spyOn(Date, "now").mockImplementation(() => now() + ms);
}

/** Runs `meddle` on each reply of one RPC, between the server and the library. */
const onReply = (name, meddle) => ({
  interceptors: [
    (next) => async (request) => {
      const response = await next(request);
      return (request.method.localName === name && (await meddle(response, request))) || response;
    },
  ],
});

describe("clients fail closed: no cached allow is served", () => {
  test("past a revocation, which leaves other people's allows alone", async () => {
    const { partner, person, consent } = await consented(server);
    const other = await addPerson(server);
    await giveConsent(server, other, partner);
    const { cache, told, heard } = await open(partner);
    await warm(cache, about(person));
    const kept = await warm(cache, about(other));

    await server.admin.revokeConsent({ id: consent.id });
    await heard(EventType.CONSENT_REVOKED);
    expect(await cache.check(about(person))).toMatchObject({ decision: Decision.DENY, reason: Reason.REVOKED });
    expect(await cache.check(about(other))).toBe(kept);
    expect(told.evictions).toMatchObject([{ subjectId: person.id, event: { consentId: consent.id } }]);
  });

  test("from a reply that the revocation made stale", async () => {
    const { partner, person, consent } = await consented(server);
    const answered = [];
    const delayFirstReply = onReply("checkAccess", async ({ message }) => {
      if (answered.push(message.access.decision) > 1) return;
      await server.admin.revokeConsent({ id: consent.id });
      await heard(EventType.CONSENT_REVOKED);
    });
    const { cache, heard } = await open(partner, {}, delayFirstReply);

    expect((await cache.check(about(person))).reason).toBe(Reason.REVOKED);
    expect(answered).toEqual([Decision.ALLOW, Decision.DENY]);
    expect(cache.stats().entries).toBe(0);
  });

  test("from a reply that was decided before the stream began", async () => {
    const { partner, person, consent } = await consented(server);
    const stream = await proxy();
    stream.stall();
    let isFirst = true;
    const delayFirstReply = onReply("checkAccess", async () => {
      if (!isFirst) return;
      isFirst = false;
      await server.admin.revokeConsent({ id: consent.id });
      stream.resume();
      await cache.ready();
    });
    const cache = connect(partner, { routes: { watchEvents: stream }, ...delayFirstReply }).openCache();
    expect((await cache.check(about(person))).reason).toBe(Reason.REVOKED);
  });

  test("past its expiry, though no event says so and the local date is a day slow", async () => {
    const stream = await proxy();
    const { partner, person } = await consented(server);
    const brief = await addPerson(server);
    shiftWallClock(-86_400_000);
    const { cache } = await open(partner, {}, { routes: { watchEvents: stream } });
    stream.stall();
    const ended = sleep(2550); // The pause is the input: the consent's expiry time passes.
    await giveConsent(server, brief, partner, { expireTime: inMs(86_400_000 + 2500) });
    await warm(cache, about(brief));
    const kept = await warm(cache, about(person));

    await ended;
    expect((await cache.check(about(brief))).reason).toBe(Reason.EXPIRED);
    expect(await cache.check(about(person))).toBe(kept);
  });

  test.concurrent("once the stream is silent; it then resumes with nothing missed or repeated", async () => {
    const { partner, person, consent } = await consented(server);
    const stream = await proxy();
    const { cache, told, heard } = await open(partner, { maxLagMs: 3000 }, { routes: { watchEvents: stream } });
    await warm(cache, about(person));
    stream.stall();
    await server.admin.revokeConsent({ id: consent.id });

    await eventually(() => expect(told.causes).toEqual(["stale"]));
    expect((await cache.check(about(person))).reason).toBe(Reason.REVOKED);
    await giveConsent(server, person, partner);
    expect((await cache.check(about(person))).decision).toBe(Decision.ALLOW);
    expect(cache.stats().entries).toBe(0);

    stream.cut();
    stream.resume();
    await heard(EventType.CONSENT_GIVEN);
    expect(told.events.map(({ type }) => type)).toEqual([EventType.CONSENT_REVOKED, EventType.CONSENT_GIVEN]);
    await cache.ready();
    await warm(cache, about(person));
  });

  test.concurrent("while the stream is behind, though messages keep coming", async () => {
    const { partner, person } = await consented(server);
    let isBehind = false;
    async function* repeatOldNews(messages) {
      for await (const message of messages) {
        do {
          yield message;
          await sleep(50); // Paces the repeated messages.
        } while (isBehind);
      }
    }
    const lagging = onReply("watchEvents", (response) => ({ ...response, message: repeatOldNews(response.message) }));
    const { cache, told } = await open(partner, { maxLagMs: 3000 }, lagging);
    const access = await warm(cache, about(person));
    isBehind = true;
    await eventually(() => expect(told.causes).toEqual(["stale"]));
    expect(await cache.check(about(person))).not.toBe(access);
    isBehind = false;
  });

  test.each([
    [
      "a frozen process, whose timers have yet to fire",
      1500,
      () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1501),
    ],
    ["a sleeping machine, whose monotonic clock stood still", 15_000, () => shiftWallClock(15_001)],
  ])("on the waking of %s", async (_, maxLagMs, pause) => {
    const { partner, person } = await consented(server);
    const { cache, told } = await open(partner, { maxLagMs });
    const access = await eventually(() => warm(cache, about(person)));
    pause();
    const next = cache.check(about(person));
    expect(told.causes).toContain("stale");
    expect(await next).not.toBe(access);
    await cache.ready();
  });

  test.concurrent("after the ledger turns out to be another", async () => {
    const { partner, person } = await consented(server);
    const stream = await proxy();
    // The server answers a token from another history as it would after a restore.
    const resumeElsewhere = (next) => (request) => {
      async function* changed() {
        for await (const message of request.message) {
          const value = Buffer.from("1.1.another").toString("base64url");
          yield message.start.case ? { ...message, start: { case: "resumeToken", value } } : message;
        }
      }
      return next(request.stream ? { ...request, message: changed() } : request);
    };
    const connection = { routes: { watchEvents: stream }, interceptors: [resumeElsewhere] };
    const { cache, told } = await open(partner, {}, connection);
    const access = await warm(cache, about(person));
    stream.cut();
    await eventually(() => expect(told.causes).toEqual(["rewound", "started"]));
    expect(await warm(cache, about(person))).not.toBe(access);
  });

  test("past the end of a partner's token or client, when a controller checks on its behalf", async () => {
    const { partner, person } = await consented(server);
    const accessToken = await getToken(server, partner);
    const { cache, told, heard } = await open(await addController(server));
    const [byToken, byId] = [about(person, { accessToken }), about(person, { clientId: partner.clientId })];
    const byOtherToken = about(person, { accessToken: partner.token });
    const { tokenId, clientId } = await warm(cache, byToken);
    const { jti } = (await postForm(server, "/oauth/introspect", partner, { token: accessToken })).body;
    expect([tokenId, clientId]).toEqual([jti, partner.clientId]);
    const sibling = await warm(cache, byOtherToken);
    const own = await warm(cache, about(person));
    const kept = await warm(cache, byId);

    await postForm(server, "/oauth/revoke", partner, { token: accessToken });
    await heard(EventType.TOKEN_REVOKED);
    expect((await cache.check(byToken)).reason).toBe(Reason.CLIENT_NOT_PERMITTED);
    expect(await cache.check(byId)).toBe(kept);
    expect(await cache.check(byOtherToken)).toBe(sibling);

    await server.admin.updateClient({ client: { id: partner.clientId, disabled: true }, updateMask: "disabled" });
    await heard(EventType.CLIENT_CHANGED);
    expect((await cache.check(byId)).reason).toBe(Reason.CLIENT_NOT_PERMITTED);
    expect((await cache.check(byOtherToken)).reason).toBe(Reason.CLIENT_NOT_PERMITTED);
    expect(await cache.check(about(person))).toBe(own);
    expect(told.evictions[0].tokenId).toBe(tokenId);
    expect(told.evictions).toContainEqual(expect.objectContaining({ clientId: partner.clientId }));
  });

  test.concurrent.each(["connected", "away"])(
    "once its own client is disabled while the stream is %s",
    async (state) => {
      const { partner, person } = await consented(server);
      const stream = await proxy();
      const { cache, told } = await open(partner, { maxLagMs: 60_000 }, { routes: { watchEvents: stream } });
      await warm(cache, about(person));
      if (state === "away") stream.down();
      await server.admin.updateClient({ client: { id: partner.clientId, disabled: true }, updateMask: "disabled" });
      stream.resume();
      await eventually(() => expect(told.causes).not.toEqual([]));
      expect((await failureOf(cache.check(about(person)))).code).toBe(Code.Unauthenticated);
    },
  );
});

describe("clients fail closed: before the stream has told of a change", () => {
  /** A controller's cache with a partner's allow in it, and a stream that has since been stalled. */
  async function stalled(connection = {}) {
    const [world, controller, stream] = await Promise.all([consented(server), addController(server), proxy()]);
    const opened = await open(controller, { maxLagMs: 60_000 }, { routes: { watchEvents: stream }, ...connection });
    const request = about(world.person, { accessToken: world.partner.token });
    const access = await warm(opened.cache, request);
    stream.stall();
    return { ...world, ...opened, stream, request, access };
  }
  const revoke = ({ client, consent }) => client.consent.revokeConsent({ id: consent.id });

  test.each([
    ["revokeConsent", revoke],
    [
      "invalidateConsent",
      ({ client, consent }) => client.consent.invalidateConsent({ id: consent.id, reason: "slip" }),
    ],
    [
      "createRestriction",
      ({ client, person }) =>
        client.consent.createRestriction({ restriction: { subject: person.id, kind: RestrictionKind.OPT_OUT } }),
    ],
    ["eraseIndividual", ({ client, person }) => client.registry.eraseIndividual({ subject: person.id })],
    [
      "rotateClientSecret, whose reply has no position",
      ({ client, partner }) => client.admin.rotateClientSecret({ id: partner.clientId, revokeTokens: true }),
    ],
  ])("a cache reads its client's own %s", async (_, write) => {
    const world = await stalled();
    await write(world);
    expect((await world.cache.check(world.request)).decision).not.toBe(Decision.ALLOW);
  });

  test("a cache reads its client's own wider consent, and keeps that answer", async () => {
    const { client, cache, person, partner, request } = await stalled();
    const permissions = [permission({ scope: "contact" })];
    const consent = { subject: person.id, organizationIds: [partner.organizationId], permissions };
    await client.consent.createConsent({ consent });
    expect((await warm(cache, request)).scope).toBe("contact");
  });

  test("a cache reads a write whose reply was lost, and its other allows return with the stream", async () => {
    const lose = onReply("revokeConsent", () => Promise.reject(new ConnectError("lost", Code.Unavailable)));
    const world = await stalled(lose);
    const { client, cache, request, stream } = world;
    const other = about(await addPerson(server));
    const kept = await warm(cache, other);
    await client.registry.getIndividual({ subject: other.subject });
    await cache.flush();
    expect(await cache.check(other)).toBe(kept);

    await failureOf(revoke(world));
    expect((await cache.check(request)).reason).toBe(Reason.REVOKED);
    const later = await giveConsent(server, world.person, world.partner);
    stream.resume();
    await eventually(() => expect(world.told.events.map(({ consentId }) => consentId)).toContain(later.id));
    expect(await cache.check(other)).toBe(kept);
  });

  test("a cache does not keep serving a reply that its client's own write made stale", async () => {
    let meanwhile: (() => Promise<unknown>) | undefined;
    const world = await stalled(onReply("checkAccess", async () => void (await meanwhile?.())));
    const request = { ...world.request, requestedMask: { paths: ["name"] } };
    meanwhile = () => world.client.admin.rotateClientSecret({ id: world.partner.clientId, revokeTokens: true });
    await world.cache.check(request);
    meanwhile = undefined;
    expect((await world.cache.check(request)).decision).toBe(Decision.DENY);
  });

  test("an answer is as new as minPosition, and stays cached if it is new enough", async () => {
    const { cache, consent, request, access, stream, heard } = await stalled();
    const other = about(await addPerson(server));
    const kept = await warm(cache, other);
    const minPosition = BigInt((await server.admin.revokeConsent({ id: consent.id })).position);
    expect(await cache.check({ ...request, minPosition: access.position })).toBe(access);
    expect((await cache.check({ ...request, minPosition })).reason).toBe(Reason.REVOKED);

    stream.resume();
    await heard(EventType.CONSENT_REVOKED);
    expect(await cache.check({ ...other, minPosition })).toBe(kept);
    expect(reasonOf(await failureOf(cache.check({ ...other, minPosition: 2n ** 62n })))).toBe("POSITION_UNKNOWN");
    expect(reasonOf(await failureOf(cache.check({ ...other, minPosition: -1n })))).toBe("INVALID_FIELD");
  });
});

describe("clients fail closed: cached uses reach the ledger", () => {
  test("exactly once, and none is served while a report's fate is unknown", async () => {
    const { partner, person } = await consented(server);
    let isLosing = true;
    const loseReplies = onReply("reportAccess", () => {
      if (isLosing) throw new ConnectError("the reply was lost", Code.Unavailable);
    });
    const { cache } = await open(partner, {}, loseReplies);
    await warm(cache, about(person));
    await failureOf(cache.flush());
    await cache.check(about(person));
    expect(cache.stats()).toMatchObject({ hits: 1, misses: 2, unreported: 1 });

    isLosing = false;
    await eventually(() => expect(cache.stats().unreported).toBe(0));
    await cache.check(about(person));
    await cache.close();
    expect(cache.stats().hits).toBe(2);
    expect(totalOf(await reportedUses(partner))).toBe(2);
  });

  test("or the cache stops serving, when reports go unanswered", async () => {
    const { partner, person } = await consented(server);
    const reports = await proxy();
    const settings = { reportIntervalMs: 20, timeoutMs: 1500 };
    const { cache, told } = await open(partner, settings, { routes: { reportAccess: reports } });
    reports.stall();
    const access = await warm(cache, about(person));
    await eventually(() => expect(told.errors).toMatchObject([{ code: Code.DeadlineExceeded }]));
    expect(await cache.check(about(person))).not.toBe(access);

    reports.resume();
    await cache.close();
    expect(totalOf(await reportedUses(partner))).toBe(1);
  });
});
