import {
  addPartner,
  addPerson,
  check,
  giveConsent,
  idSystem,
  inMs,
  legalBasis,
  permission,
  restrict,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";
import { entriesAfter, expectNoGaps, headOf, whenBlocked, withHeadLocked } from "./ledger.ts";

const server = useServer();
const other = useServer(() => ({ beside: server }));

async function newGrant({ client = {}, consent = {} } = {}) {
  const [partner, person] = await Promise.all([addPartner(server, client), addPerson(server)]);
  return { partner, person, consent: await giveConsent(server, person, partner, consent) };
}

/** Every way to be allowed a person's name on a node. Each gives true, false, or the reason why the call failed. */
function checksOn(node, { partner, person }) {
  const { subject } = person;
  const api = node.as(partner.token);
  const request = { subject, resourceType: "individual", purpose: "service_delivery", requestedMask: "name" };
  const read = { purpose: "service_delivery", readMask: "name" };
  const allows = ({ access }) => access.decision === "DECISION_ALLOW";
  const checks = {
    check: () => api.checkAccess(request).then(allows),
    batchCheck: () => api.batchCheckAccess({ checks: [request] }).then(({ results }) => allows(results[0])),
    shownToken: () => node.admin.checkAccess({ ...request, accessToken: partner.token }).then(allows),
    read: () => api.getIndividual({ subject, ...read }).then(({ individual }) => "name" in individual),
    batchRead: () =>
      api.batchGetIndividuals({ subjects: [subject], ...read }).then(({ results }) => !!results[0].individual?.name),
  };
  const denials = ["CONSENT_REQUIRED", "INVALID_TOKEN", "NOT_FOUND", "INSUFFICIENT_SCOPE"];
  const orDenied = (error) => (denials.includes(error.reason) ? false : (error.reason ?? error.message));
  return Object.values(checks).map((call) => () => call().catch(orDenied));
}

const updateClient = (fields) => (grant) =>
  server.admin.updateClient({ client: { id: grant.partner.clientId, ...fields } });

// Each of these grants access again by replacing only what an ending spoiled.
const newConsent = async (grant) => ({ ...grant, consent: await giveConsent(server, grant.person, grant.partner) });
const newPerson = async (grant) => newConsent({ ...grant, person: await addPerson(server) });
const newClient = async (grant) => ({
  ...grant,
  partner: await addPartner(server, { organizationId: grant.partner.organizationId }),
});
const setType = (type) => async (grant) => {
  await server.admin.updateOrganization({ organization: { id: grant.partner.organizationId, type } });
  return grant;
};

/** Each way for access to end: its event, how to bring it about, how to grant again, and any special grant it needs. */
const endings = [
  ["a revoked consent", "CONSENT_REVOKED", ({ consent }) => server.admin.revokeConsent({ id: consent.id }), newConsent],
  ["an opt-out", "RESTRICTION_PLACED", ({ person }) => restrict(server.admin, person), newConsent],
  [
    "a block on a legal basis",
    "RESTRICTION_PLACED",
    ({ person }) => restrict(server.admin, person, { kind: "RESTRICTION_KIND_OBJECTION" }),
    newPerson,
    { client: legalBasis() },
  ],
  ["a disabled client", "CLIENT_CHANGED", updateClient({ disabled: true }), newClient],
  [
    "a narrowed ceiling",
    "CLIENT_CHANGED",
    updateClient({ permissions: [permission({ scope: "", fields: "active" })] }),
    newClient,
  ],
  [
    "a revoked token",
    "TOKEN_REVOKED",
    async ({ partner }) => {
      await server.admin.rotateClientSecret({ id: partner.clientId, revokeTokens: true });
      // With its catalogue up to date, the node has only the token itself to go by.
      await other.admin.getClient({ id: partner.clientId });
    },
    newClient,
  ],
  [
    "a moved identifier",
    "IDENTIFIER_MOVED",
    ({ person }) =>
      server.admin.updateIndividual({
        subject: person.id,
        individual: { identifier: [{ system: idSystem, value: unique("moved") }] },
      }),
    newPerson,
  ],
  [
    "an organization's new type",
    "ORGANIZATION_CHANGED",
    setType("private"),
    setType("ngo"),
    { consent: { organizationTypes: ["ngo"] } },
  ],
];

const allowsOf = (entries, { partner }) =>
  entries.filter(({ decision, clientId }) => decision === "DECISION_ALLOW" && clientId === partner.clientId);

/** Keeps both nodes busy with every kind of check until `during` is over, starting once each has been allowed. */
async function racing(grant, during) {
  // Both nodes start with the present catalogue, so only the ending can make one stale.
  await other.admin.getClient({ id: grant.partner.clientId });
  const checks = [server, other].flatMap((node) => checksOn(node, grant));
  expect(await Promise.all(checks.map((call) => call()))).toEqual(checks.map(() => true));
  let acknowledged = false;
  const lastAnswers = checks.map(async (call) => {
    while (!acknowledged) await call();
    return call();
  });
  try {
    await during();
  } finally {
    acknowledged = true;
  }
  expect(await Promise.all(lastAnswers)).toEqual(checks.map(() => false));
}

describe.each(endings.map(([name, event, end, again, options]) => ({ name, event, end, again, options })))(
  "$name",
  (ending) => {
    let latest: unknown;
    async function nextGrant() {
      latest = await (latest ? ending.again(latest) : newGrant(ending.options));
      return latest;
    }

    test("denies the very next call on a node that had it cached", async () => {
      // One grant for each kind of check, since the first denial refreshes the cache for the rest.
      for (let kind = 0; kind < 5; kind++) {
        const grant = await nextGrant();
        const call = checksOn(other, grant)[kind];
        expect(await call()).toBe(true);
        await ending.end(grant);
        expect([kind, await call()]).toEqual([kind, false]);
      }
    });

    test("leaves no allow after it in the ledger, whatever was racing it", async () => {
      const grant = await nextGrant();
      const start = await headOf(server);
      await racing(grant, () => ending.end(grant));
      const entries = await entriesAfter(server, start);
      const ended = entries.findIndex(({ eventType }) => eventType === `EVENT_TYPE_${ending.event}`);
      expect(allowsOf(entries.slice(0, ended), grant).length).toBeGreaterThanOrEqual(10);
      expect(allowsOf(entries.slice(ended), grant)).toEqual([]);
      await expectNoGaps(server);
    });
  },
);

const providing = { permissions: [permission({ operation: "OPERATION_PROVIDE", purposes: [] })] };

test.each([
  ["read", {}, (api, subject) => api.getIndividual({ subject })],
  ["write", providing, (api, subject) => api.updateIndividual({ subject, individual: { name: { given: "Late" } } })],
])(
  "a %s that begins before a revocation commits, but reaches the ledger after it, is denied",
  async (_, terms, call) => {
    // On a machine too busy to line the two up within the deadline, a call fails and the scene is set again.
    const [revoked, answer] = await eventually(async () => {
      const { partner, person, consent } = await newGrant({ consent: terms });
      const calls = await withHeadLocked(server, async () => {
        const revoking = server.admin.revokeConsent({ id: consent.id }).catch(() => undefined);
        await whenBlocked(server, 1);
        const calling = call(other.as(partner.token), person.subject).catch((error) => error);
        await whenBlocked(server, 2);
        return [revoking, calling];
      });
      const results = await Promise.all(calls);
      expect(results[0]).toBeDefined();
      expect(results[1].reason).not.toBe("ACCESS_NOT_RECORDED");
      return results;
    });
    expect(answer).toMatchObject({ reason: "CONSENT_REQUIRED", metadata: { decision_reason: "REASON_REVOKED" } });
    expect(Number(answer.metadata.position)).toBeGreaterThan(Number(revoked.position));
  },
);

test("a partner's writes that race a revocation are not made after it", async () => {
  const grant = await newGrant({ consent: providing });
  const start = await headOf(server);
  const write = (node) =>
    node
      .as(grant.partner.token)
      .updateIndividual({ subject: grant.person.id, individual: { name: { given: unique("N") } } });
  await write(other);
  const writers = [server, other, other].map(async (node) => {
    for (let i = 0; i < 500; i++) await write(node);
  });
  const refusals = Promise.all(writers.map(failureOf));
  const { position } = await server.admin.revokeConsent({ id: grant.consent.id });
  for (const refusal of await refusals) expect(refusal.reason).toBe("CONSENT_REQUIRED");
  expect(allowsOf(await entriesAfter(server, start), grant)).not.toEqual([]);
  const later = await entriesAfter(server, position);
  expect(later.map(({ decision }) => decision)).toEqual(writers.map(() => "DECISION_DENY"));
});

// These move the database's clock ahead of the nodes' estimates, which cannot be undone, so they come last.
describe("the database's clock", () => {
  const moveClockTo = (time) => server.sql("update ledger_head set time = $1", [time]);

  test("ends a consent at its end time, to the millisecond, whatever is racing it", async () => {
    const expireTime = inMs(120_000);
    const grant = await newGrant({ consent: { expireTime } });
    const start = await headOf(server);
    await moveClockTo(new Date(Date.parse(expireTime) - 1));
    await racing(grant, () => moveClockTo(expireTime));
    expect(allowsOf(await entriesAfter(server, start), grant).filter(({ time }) => time >= expireTime)).toEqual([]);
    expect(await check(other.as(grant.partner.token), grant.person)).toMatchObject({ reason: "REASON_EXPIRED" });
  });

  test.each([
    ["a consent", 180_000, (end) => ({ consent: { expireTime: end } })],
    [
      "a legal basis",
      240_000,
      (end) => ({
        client: { ...legalBasis(), legalBasisExpireTime: end },
        consent: { organizationTypes: ["research"] },
      }),
    ],
  ])("ends %s on a node whose own clock is behind", async (_, ms, optionsFor) => {
    const end = inMs(ms);
    const { partner, person } = await newGrant(optionsFor(end));
    const api = other.as(partner.token);
    expect((await check(api, person)).decision).toBe("DECISION_ALLOW");
    await moveClockTo(end);
    expect((await check(api, person)).decision).toBe("DECISION_MINIMAL");
  });

  test("ends a token that a node has cached", async () => {
    const { partner, person } = await newGrant();
    const api = other.as(partner.token);
    await check(api, person);
    await server.sql("update ledger_head set time = (select expire_time from tokens where client_id = $1)", [
      partner.clientId,
    ]);
    expect((await failureOf(check(api, person))).reason).toBe("INVALID_TOKEN");
  });
});
