import { toBinary } from "@bufbuild/protobuf";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { Code, ConnectError, Decision, EventType, Reason, reasonOf } from "../../src/client/index.ts";
import { addController, addPartner, addPerson, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { about, reportedUses, totalOf, useLibrary, warm } from "./helpers.ts";

const server = useServer();
const { open, proxy } = useLibrary(server);

/** A partner's cache and people who have consented. `calls` has the size of each call, and `meddle` sees its reply. */
async function setUp(count, { controller = false, routes = {} } = {}) {
  const partner = await addPartner(server);
  const people = await Promise.all(Array.from({ length: count }, () => addPerson(server)));
  const consents = await Promise.all(people.map((person) => giveConsent(server, person, partner)));
  const calls = [];
  const hooks = { meddle: undefined };
  const watch = (next) => async (request) => {
    if (!request.method.name.endsWith("CheckAccess")) return next(request);
    calls.push(request.message.checks?.length ?? 1);
    const response = await next(request);
    await hooks.meddle?.(response);
    return response;
  };
  const caller = controller ? await addController(server) : partner;
  const opened = await open(caller, {}, { interceptors: [watch], routes });
  const checks = people.map((person) => about(person, controller ? { clientId: partner.clientId } : {}));
  function onNextReply(meddle) {
    hooks.meddle = (response) => {
      hooks.meddle = undefined;
      return meddle(response);
    };
  }
  return { ...opened, partner, people, consents, checks, calls, hooks, onNextReply };
}

test("misses that occur together share one call, and each gets its own answer and entry", async () => {
  const { cache, people, checks, calls } = await setUp(4);
  const stranger = about(await addPerson(server));
  const [first, second, many] = await Promise.all([
    cache.check(checks[0]),
    cache.check(stranger),
    cache.checkMany([checks[1], checks[2], checks[0]]),
  ]);
  expect(calls).toEqual([5]);
  expect([first, ...many].map(({ subjectId }) => subjectId)).toEqual([0, 1, 2, 0].map((i) => people[i].id));
  expect(second.decision).toBe(Decision.MINIMAL);
  expect(new Set([first, second, ...many].map(({ position }) => position)).size).toBe(5);
  expect(Object.isFrozen(many[0].allowedMask.paths)).toBe(true);

  expect((await cache.checkMany([checks[3], checks[1]]))[1]).toBe(many[0]);
  expect(await cache.checkMany([])).toEqual([]);
  expect(calls).toEqual([5, 1]);
  expect(cache.stats()).toMatchObject({ hits: 1, misses: 6, unreported: 1 });
});

test("a bad check fails alone, as it would by itself", async () => {
  const { cache, client, checks, calls } = await setUp(2);
  const bad = [
    { purpose: "none" },
    { subject: "" },
    { clientId: "other" },
    { minPosition: 2n ** 62n },
    { subject: "urn:example:id|\0" },
    { requestedMask: { paths: Array(257).fill("name") } },
    { requestedMask: { paths: ["birthDate"] } },
    { operation: 7 },
    { subject: "x".repeat(600_000) },
    { access_token: "cdt_partner" },
  ].map((fields) => ({ ...checks[0], ...fields }));
  const describeError = (error) => [error.code, error.findDetails(ErrorInfoSchema)[0]?.metadata.field, reasonOf(error)];
  const alone = await Promise.all(bad.map((check) => failureOf(client.consent.checkAccess(check))));
  calls.length = 0;

  const [first, ...rest] = await cache.checkMany([checks[0], ...bad]);
  expect(first.decision).toBe(Decision.ALLOW);
  expect(rest.map(describeError)).toEqual(alone.map(describeError));
  expect(rest[0].rawMessage).toBe(alone[0].rawMessage);
  expect(calls).toContain(6);

  const settled = await Promise.allSettled([checks[1], ...bad].map((check) => cache.check(check)));
  expect(settled[0].value.decision).toBe(Decision.ALLOW);
  expect(settled.slice(1).map(({ reason }) => describeError(reason))).toEqual(alone.map(describeError));
});

test("a value of the wrong type fails alone too", async () => {
  const { cache, checks } = await setUp(2);
  const slips = [{ subject: 7 }, { operation: 0.5 }, { minPosition: "soon" }, { minPosition: 2n ** 64n }];
  const bad = [null, ...[...slips, { requestedMask: { paths: [7] } }].map((slip) => ({ ...checks[0], ...slip }))];
  const [first, second, ...rest] = await cache.checkMany([...checks, ...bad]);
  expect([first.decision, second.decision]).toEqual([Decision.ALLOW, Decision.ALLOW]);
  expect(rest.map(({ code }) => code)).toEqual(bad.map(() => Code.InvalidArgument));
});

test("batches are split at the limit, by the size of the request, and by the size of the reply", async () => {
  const { cache, checks, calls, hooks } = await setUp(1);
  const nobody = (count, fields = {}) => Array(count).fill({ ...checks[0], subject: "urn:example:id|no", ...fields });
  const reasons = (results) => [...new Set(results.map(({ reason }) => reason))];
  expect((await cache.checkMany([...nobody(1001), checks[0]])).at(-1).decision).toBe(Decision.ALLOW);
  await Promise.all(nobody(1003).map((check) => cache.check(check)));
  expect(calls.splice(0)).toEqual([1000, 2, 1000, 3]);

  const refused = await cache.checkMany(nobody(50, { purpose: "x".repeat(100_000) }));
  expect(refused.map(reasonOf)).toEqual(Array(50).fill("INVALID_FIELD"));
  expect(calls.splice(0)).toEqual(Array(10).fill(5));

  // As a transport with `readMaxBytes` does.
  hooks.meddle = ({ method, message }) => {
    if (toBinary(method.output, message).length > 500) throw new ConnectError("too large", Code.ResourceExhausted);
  };
  expect(reasons(await cache.checkMany(nobody(40)))).toEqual([Reason.UNKNOWN_SUBJECT]);
  expect(calls.slice(0, 3)).toEqual([40, 20, 20]);
});

test("a call that fails, or whose results do not match its checks, answers none and is not repeated", async () => {
  const { cache, checks, calls, onNextReply } = await setUp(3);
  onNextReply(() => Promise.reject(new ConnectError("lost", Code.Unavailable)));
  expect((await failureOf(cache.checkMany(checks))).code).toBe(Code.Unavailable);
  onNextReply(({ message }) => message.results.shift());
  expect((await failureOf(cache.checkMany(checks))).code).toBe(Code.Internal);
  expect([calls, cache.stats().entries]).toEqual([[3, 3], 0]);
});

test("a signal cancels only its own check, before or after the call has left", async () => {
  const { cache, checks, calls, onNextReply } = await setUp(3);
  const [early, late] = [new AbortController(), new AbortController()];
  const cancelled = [early, late].map(({ signal }, i) => failureOf(cache.check(checks[i], { signal })));
  const kept = cache.check(checks[2]);
  early.abort();
  onNextReply(() => {
    late.abort();
    return cancelled[1];
  });
  expect((await Promise.all(cancelled)).map(({ code }) => code)).toEqual([Code.Canceled, Code.Canceled]);
  expect([(await kept).decision, calls]).toEqual([Decision.ALLOW, [2]]);
});

test("closing does not lose a check that was already asked", async () => {
  const { cache, client, checks } = await setUp(2);
  const [results] = await Promise.all([cache.checkMany(checks), client.close()]);
  expect(results.map(({ decision }) => decision)).toEqual([Decision.ALLOW, Decision.ALLOW]);
});

describe("clients fail closed: checkMany returns no allow that was revoked while it waited", () => {
  const revoke = async ({ consents, heard }) => {
    await server.admin.revokeConsent({ id: consents[0].id });
    await heard(EventType.CONSENT_REVOKED);
  };

  test("from the same batch", async () => {
    const world = await setUp(2);
    world.onNextReply(() => revoke(world));
    const results = await world.cache.checkMany(world.checks);
    expect(results.map(({ reason }) => reason)).toEqual([Reason.REVOKED, Reason.CONSENT]);
    expect([world.calls, world.cache.stats().entries]).toEqual([[2, 1], 1]);
  });

  test("from an earlier batch", async () => {
    const world = await setUp(2);
    world.onNextReply(() => world.onNextReply(() => revoke(world)));
    const results = await world.cache.checkMany([world.checks[0], ...Array(1000).fill(world.checks[1])]);
    expect([results[0].reason, world.calls]).toEqual([Reason.REVOKED, [1000, 1, 1]]);
  });

  test("from the cache, and reports no use of it", async () => {
    const world = await setUp(2);
    await world.cache.check(world.checks[0]);
    world.onNextReply(() => revoke(world));
    expect((await world.cache.checkMany(world.checks))[0].reason).toBe(Reason.REVOKED);
    await world.cache.flush();
    expect(totalOf(await reportedUses(world.partner))).toBe(0);
  });

  test("by its own client, before the stream has told of it", async () => {
    const stream = await proxy();
    const { cache, client, checks, consents, onNextReply } = await setUp(3, {
      controller: true,
      routes: { watchEvents: stream },
    });
    await warm(cache, checks[0]);
    stream.stall();
    onNextReply(() => Promise.all([0, 1].map((i) => client.consent.revokeConsent({ id: consents[i].id }))));
    expect((await cache.checkMany(checks))[0].reason).toBe(Reason.REVOKED);
    expect((await cache.check(checks[1])).reason).toBe(Reason.REVOKED);
  });
});
