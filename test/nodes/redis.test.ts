import { Redis } from "ioredis";
import { createConsentdClient, Decision } from "../../src/client/index.ts";
import { createLogger } from "../../src/common/log.ts";
import { failureLimits } from "../../src/limits/throttle.ts";
import { startPeers } from "../../src/store/redis.ts";
import { expectNeverAhead, giveConsents, positionsOf, storedEvents } from "../guarantees/streams.ts";
import { eventsThrough } from "../support/api.ts";
import { runConsentd } from "../support/cli.ts";
import { addPartner, addPerson, check, giveConsent, unique } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { describeWithRedis, startRedis } from "../support/redis.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf, sleep } from "../support/wait.ts";
import { useExtraNodes } from "./extra.ts";
import { inTurn, outcomeOf, tokenFrom } from "./helpers.ts";

describeWithRedis("two nodes and Redis", () => {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => {
    redis = await startRedis();
  });
  afterAll(() => redis.kill());
  const args = () => ["--redis-url", redis.url, "--trust-proxy", "127.0.0.1"];
  const one = useServer(() => ({ args: args() }));
  const two = useServer(() => ({ args: args(), beside: one }));
  const startNode = useExtraNodes();
  let regular: unknown;
  beforeAll(async () => {
    regular = await addPartner(one);
  });

  const redisLines = (node) => node.output.stderr.split("\n").filter((line) => line.includes("Redis"));
  const whenLogged = (words, nodes = [one, two]) =>
    eventually(() => {
      for (const node of nodes) expect(redisLines(node).at(-1)).toContain(words);
    });
  beforeEach(() => whenLogged("connected"));

  async function inspect(look) {
    const client = new Redis(redis.url);
    try {
      return await look(client);
    } finally {
      client.disconnect();
    }
  }

  /** The key prefix of each deployment that is connected. */
  async function listPrefixes() {
    const channels = await inspect((client) => client.pubsub("CHANNELS", "consentd:??????????????????????:wake"));
    return channels.map((channel) => channel.replace(/wake$/, ""));
  }

  /** The counts that a deployment has shared. */
  const loadCounts = (prefix) =>
    inspect(async (client) => {
      const keys = await client.keys(prefix + "?".repeat(22));
      return Promise.all(keys.sort().map(async (key) => Number(await client.get(key))));
    });

  /** Sets up on a healthy deployment, does the harm, and then revokes on one node while the other is relied on. */
  async function expectRevocationToReachAll(harm = () => {}) {
    const [partner, person] = [regular, await addPerson(one)];
    const consent = await giveConsent(one, person, partner);
    const far = two.as(partner.token);
    const stream = far.watchEvents();
    await stream.next();
    expect((await check(far, person)).decision).toBe("DECISION_ALLOW");
    const library = createConsentdClient({ url: two.httpUrl, token: async () => partner.token });
    const evicted = Promise.withResolvers();
    const cache = library.openCache({ onEvict: evicted.resolve, onEvictAll() {} });
    const decide = async () => (await cache.check({ subject: person.subject, resourceType: "individual" })).decision;
    await cache.ready();
    expect([await decide(), await decide(), cache.stats().hits]).toEqual([Decision.ALLOW, Decision.ALLOW, 1]);

    await harm();
    const { position } = await one.admin.revokeConsent({ id: consent.id });
    expect((await check(far, person)).reason).toBe("REASON_REVOKED");
    expect(await eventsThrough(stream, position)).toMatchObject([{ type: "EVENT_TYPE_CONSENT_REVOKED", position }]);
    expect((await evicted.promise).event.consentId).toBe(consent.id);
    expect(await decide()).toBe(Decision.DENY);
    stream.close();
    await library.close();
  }

  /** A message's time is when its node read the ledger. Polls are 250 ms apart, so closer reads were prompted. */
  async function isWoken() {
    const stream = two.admin.watchEvents();
    await stream.next();
    const times = await inTurn(4, async () => {
      await one.admin.updateClient({ client: { id: regular.clientId, displayName: unique("Name") } });
      return Date.parse((await stream.until(({ events }) => events)).time);
    });
    stream.close();
    return times.slice(1).some((time, i) => time > times[i] && time - times[i] < 200);
  }

  /** The second node lets in the first call that it sees, learns the total, and refuses long before it has had ten. */
  async function expectLimitShared() {
    const [partner, person] = await Promise.all([addPartner(one, { callsPerMinute: 10 }), addPerson(one)]);
    expect(await inTurn(10, () => outcomeOf(check(partner, person)))).toEqual(Array(10).fill("ok"));
    expect(await firstRefusal(() => outcomeOf(check(two.as(partner.token), person)), "ok")).toBe("RATE_LIMITED");
  }

  /** Each try counts against the limit, so there are too few to reach it alone, and the pauses between them grow. */
  async function firstRefusal(attempt, usual) {
    for (let tries = 0; tries < 9; tries++, await sleep(150 * tries)) {
      const outcome = await attempt();
      if (outcome !== usual) return outcome;
    }
    return usual;
  }

  test("a revocation on one node reaches the other, which Redis wakes", async () => {
    await expectRevocationToReachAll();
    await eventually(async () => expect(await isWoken()).toBe(true));
  });

  test("rate limits and failed sign-ins are added up, under names that tell Redis nothing", async () => {
    await expectLimitShared();
    const guess = async (node) => (await tokenFrom(node, "192.0.2.1", { clientId: "admin", clientSecret: "x" })).status;
    await inTurn(failureLimits.oneName, () => guess(one));
    expect(await firstRefusal(() => guess(two), 401)).toBe(429);
    await inspect(async (client) => {
      const keys = await client.keys("*");
      expect(keys.length).toBeGreaterThan(3);
      for (const key of keys) {
        expect(key).toMatch(/^consentd:[\w-]{22}:([\w-]{22}|heartbeat)$/);
        expect(await client.pttl(key)).not.toBe(-1);
      }
    });
  });

  test("a stalled Redis holds nothing up, and is used again once it answers", async () => {
    try {
      await expectRevocationToReachAll(redis.stall);
      await whenLogged("unavailable");
    } finally {
      redis.resume();
    }
    await whenLogged("connected");
    await eventually(async () => expect(await isWoken()).toBe(true));
  });

  test("without Redis nodes poll and limit on their own, and they take it back when it restarts empty", async () => {
    const [partner, person] = await Promise.all([addPartner(one, { callsPerMinute: 2 }), addPerson(one)]);
    const before = redisLines(two).length;
    await expectRevocationToReachAll(redis.kill);
    await whenLogged("unavailable");
    expect(await isWoken()).toBe(false);
    for (const node of [one, two]) {
      const outcomes = await inTurn(3, () => outcomeOf(check(node.as(partner.token), person)));
      expect(outcomes).toEqual(["ok", "ok", "RATE_LIMITED"]);
    }

    await expectRevocationToReachAll(redis.start);
    await whenLogged("connected");
    await eventually(async () => expect(await isWoken()).toBe(true));
    await expectLimitShared();
    expect(redisLines(two).slice(before)).toHaveLength(2);
    expect(one.output.stderr + two.output.stderr).not.toContain(redis.password);
  });

  test.concurrent("a subscriber that goes deaf on a live connection is replaced", async () => {
    const heard = [];
    const options = { url: redis.url, namespace: "deaf", log: createLogger("silent") };
    const peers = [0, 1].map((n) => startPeers({ ...options, onAnnounced: () => heard.push(n) }));
    const whenHeard = () =>
      eventually(() => {
        peers[0].announce();
        expect(new Set(heard)).toEqual(new Set([1]));
      });
    const subscribe = Redis.prototype.subscribe;
    const subscribers = [];
    Redis.prototype.subscribe = function (...channels) {
      subscribers.push(this);
      return subscribe.apply(this, channels);
    };
    try {
      await eventually(() => expect(subscribers).toHaveLength(2));
      await whenHeard();
      await Promise.all(subscribers.map((subscriber) => subscriber.unsubscribe()));
      heard.length = 0;
      await whenHeard();
    } finally {
      Redis.prototype.subscribe = subscribe;
      for (const peer of peers) peer.stop();
    }
  });

  test.concurrent("another deployment starts while Redis is silent, and then shares nothing with this one", async () => {
    const [ours] = await listPrefixes();
    const proxy = await startProxy(redis.url);
    proxy.stall();
    const stranger = await startNode({ args: ["--redis-url", proxy.url] });
    try {
      proxy.resume();
      await whenLogged("connected", [stranger]);
      const prefixes = await listPrefixes();
      expect(prefixes).toHaveLength(2);
      const theirs = prefixes.find((prefix) => prefix !== ours);
      const client = { id: "same-name", callsPerMinute: 3 };
      const [here, there] = await Promise.all([addPartner(one, client), addPartner(stranger, client)]);
      await inTurn(3, () => here.listConsents());
      await eventually(async () => expect(await loadCounts(ours)).toContain(3));
      // A node learns the total when it shares its own count, so each call waits for that.
      const outcomes = await inTurn(3, async () => {
        const before = await loadCounts(theirs);
        const outcome = await outcomeOf(there.listConsents());
        await eventually(async () => expect(await loadCounts(theirs)).not.toEqual(before));
        return outcome;
      });
      outcomes.push(await outcomeOf(there.listConsents()));
      expect(outcomes).toEqual(["ok", "ok", "ok", "RATE_LIMITED"]);
      proxy.stall();
      expect((await stranger.halt()).status).toBe(0);
    } finally {
      await stranger.stop();
      await proxy.close();
    }
  });

  test.concurrent("a wrong password or address is reported without the password", async () => {
    const lines = [];
    const log = { warn: (...line) => lines.push(line) };
    const peers = startPeers({ url: redis.url.replace("@", "-not@"), namespace: "wrong", log, onAnnounced() {} });
    await eventually(() => expect(lines).toEqual([[{ cause: "WRONGPASS" }, expect.any(String)]])).finally(peers.stop);

    const { status, stderr } = await runConsentd(["serve", "--redis-url", redis.url.replace("redis:", "http:")]);
    expect([status, stderr]).toEqual([1, expect.stringContaining("--redis-url must be")]);
    expect(stderr).not.toContain(redis.password);
  });

  test("the watchers of a node that is killed resume on the other, with nothing missed or repeated", async () => {
    const consents = await giveConsents(one, regular, 15);
    const streams = ["grpc", "connect"].map((protocol) => two.as(one.admin.token, protocol).watchEvents());
    await Promise.all(streams.map((stream) => stream.next()));
    const cut = Promise.all(streams.map((stream) => failureOf(stream.toArray())));
    const revoke = (some) => Promise.all(some.map(({ id }) => one.admin.revokeConsent({ id })));

    await revoke(consents.slice(0, 3));
    await eventually(() => expect(streams.every(({ seen }) => seen.some(({ events }) => events))).toBe(true));
    // The node dies once the first of these is made, with the rest in flight.
    const revoking = consents.slice(3, 12).map((consent) => revoke([consent]));
    await Promise.all([...revoking, Promise.race(revoking).then(() => two.halt("SIGKILL")), cut]);
    const last = Math.max(...positionsOf(await revoke(consents.slice(12))));

    for (const { seen } of streams) {
      const rest = one.admin.watchEvents({ resumeToken: seen.at(-1).resumeToken });
      await eventsThrough(rest, last);
      rest.close();
      const [messages, stored] = [[...seen, ...rest.seen], await storedEvents(one, seen[0].position)];
      expect(stored).toHaveLength(15);
      expect(positionsOf(messages.flatMap(({ events = [] }) => events))).toEqual(stored);
      expectNeverAhead(messages, stored);
    }
  });
});
