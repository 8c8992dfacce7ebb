import { dump } from "../support/database.ts";
import { addController, addPartner, addPerson, check, giveConsent, permission } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { startServer, useServer } from "../support/server.ts";
import { protocols } from "../support/transports.ts";
import { eventually, failureOf, sleep } from "../support/wait.ts";
import { entriesAfter, expectNoGaps, headOf, whenBlocked, withHeadLocked } from "./ledger.ts";

const server = useServer();
let proxy: unknown;
let proxied: unknown;
let partner: unknown;
let controller: unknown;
let stranger: unknown;
let person: unknown;
let consent: unknown;

beforeAll(async () => {
  proxy = await startProxy(server.databaseUrl);
  proxied = await startServer({ beside: server, databaseUrl: proxy.url });
  [partner, stranger, controller] = await Promise.all([addPartner(server), addPartner(server), addController(server)]);
});

afterAll(async () => {
  await proxied?.stop();
  await proxy?.close();
  expect(proxied.output.stderr).not.toContain("failed unexpectedly");
});

beforeEach(async () => {
  person = await addPerson(server, { name: { given: "Unrecorded" } });
  const provide = permission({ operation: "OPERATION_PROVIDE", purposes: [] });
  consent = await giveConsent(server, person, partner, { permissions: [permission(), provide] });
  // Warm caches: all that an answer still needs is its entry.
  for (const node of [server, proxied]) await expectRecovery(node);
});

afterEach(async () => {
  proxy.resume();
  await expectNoGaps(server);
});

/** An allow, a minimal answer and a denial, by every call that decides and over every protocol. */
function decisions(node) {
  const { subject } = person;
  const request = { subject, resourceType: "individual" };
  return protocols.flatMap((protocol) =>
    [partner, controller, stranger].flatMap(({ token }) => {
      const api = node.as(token, protocol);
      return [
        api.checkAccess(request),
        api.checkAccess({ ...request, purpose: "research" }),
        api.batchCheckAccess({ checks: [request, request] }),
        api.getIndividual({ subject }),
        api.batchGetIndividuals({ subjects: [subject, person.id] }),
      ];
    }),
  );
}

const provide = (node) =>
  node.as(partner.token).updateIndividual({ subject: person.subject, individual: { name: { given: "Changed" } } });
const revoke = (node) => node.as(server.admin.token).revokeConsent({ id: consent.id });

async function expectFailures(calls, reason) {
  for (const error of await Promise.all(calls.map(failureOf))) {
    expect(error).toMatchObject({ code: "unavailable", reason });
    expect(JSON.stringify({ ...error, message: error.message })).not.toMatch(/Unrecorded|x-consent-status":|disk/);
  }
}

/** The node answers again, and neither the revocation nor the write was made. */
async function expectRecovery(node) {
  const { individual, access } = await eventually(() =>
    node.as(partner.token).getIndividual({ subject: person.subject }),
  );
  expect(individual.name.given).toBe("Unrecorded");
  expect((await entriesAfter(server, access.position - 1))[0]).toMatchObject({ subjectId: person.id });
}

/** Every table but the sealer's, which may still be catching up with earlier entries. */
async function written() {
  const { ledger_checkpoints, ledger_nodes, ...rest } = await dump(server.databaseUrl);
  return rest;
}

test.each([
  ["refuses entries", "raise exception 'disk full'"],
  ["silently drops entries", "return null"],
])("a ledger that %s gives no answer and allows no change", async (_, fault) => {
  const before = await written();
  await server.sql(`
    create function fault() returns trigger language plpgsql as $$ begin ${fault}; end $$;
    create trigger fault before insert on ledger for each row execute function fault()`);
  try {
    await expectFailures([...decisions(server), provide(server)], "ACCESS_NOT_RECORDED");
    const changes = [
      revoke(server),
      addPerson(server),
      giveConsent(server, person, stranger),
      server.admin.updateClient({ client: { id: partner.clientId, disabled: true } }),
    ];
    await expectFailures(changes, "DATABASE_UNAVAILABLE");
    expect(await written()).toEqual(before);
  } finally {
    await server.sql("drop function fault cascade");
  }
  await expectRecovery(server);
});

test("a locked ledger gives no answer and allows no change", async () => {
  await withHeadLocked(server, () =>
    Promise.all([
      expectFailures(decisions(server), "ACCESS_NOT_RECORDED"),
      expectFailures([addPerson(server)], "DATABASE_UNAVAILABLE"),
    ]),
  );
  await expectRecovery(server);
});

test("a partner's write has a decision's deadline, and is not made once that has passed", async () => {
  const { writing } = await withHeadLocked(server, async () => {
    const writing = expectFailures([provide(server)], "ACCESS_NOT_RECORDED");
    await whenBlocked(server);
    // The pause is the input: the lock outlasts a decision's deadline, but not the longer one of a change.
    await Promise.race([writing, sleep(3500)]);
    return { writing };
  });
  await writing;
  await expectRecovery(server);
});

test.each(["stall", "down"])("a connection that fails (%s) gives no answer and allows no change", async (fault) => {
  proxy[fault]();
  await Promise.all([
    expectFailures(decisions(proxied), "ACCESS_NOT_RECORDED"),
    expectFailures([revoke(proxied)], "DATABASE_UNAVAILABLE"),
  ]);
  proxy.resume();
  await expectRecovery(proxied);
});

test("a change whose connection is cut before its commit leaves nothing", async () => {
  await withHeadLocked(server, async () => {
    const revoking = expectFailures([revoke(proxied)], "DATABASE_UNAVAILABLE");
    await whenBlocked(server);
    proxy.cut();
    await revoking;
  });
  await expectRecovery(proxied);
  expect((await revoke(proxied)).consent.state).toBe("CONSENT_STATE_REVOKED");
});

test("a node that goes silent while it holds the head does not stop the others", async () => {
  const start = await headOf(server);
  const { revoking } = await withHeadLocked(server, async () => {
    const revoking = expectFailures([revoke(proxied)], "DATABASE_UNAVAILABLE");
    await whenBlocked(server);
    proxy.stall();
    return { revoking };
  });
  // The head is freed within a decision's deadline. Waiting for the pool's own timeout would outlast all three tries.
  const tryCheck = () => check(partner, person);
  expect((await tryCheck().catch(tryCheck).catch(tryCheck)).decision).toBe("DECISION_ALLOW");
  proxy.resume();
  await revoking;
  await expectRecovery(proxied);
  expect((await entriesAfter(server, start)).filter(({ eventType }) => eventType)).toEqual([]);
});

// Last, since the proxied node is not started again.
test("every answer has an entry of its own, however the process ends", async () => {
  const answers = [];
  const callers = Array.from({ length: 16 }, async () => {
    for (const api = proxied.as(partner.token); ; ) answers.push(await check(api, person));
  });
  const ended = Promise.allSettled(callers);
  await eventually(() => expect(answers.length).toBeGreaterThan(50)).finally(() => proxied.halt("SIGKILL"));
  await ended;
  const recorded = (await entriesAfter(server, 0)).filter(
    ({ subjectId, decision }) => decision && subjectId === person.id,
  );
  const positions = answers.map(({ position }) => position);
  expect(new Set(positions).size).toBe(answers.length);
  expect(recorded.map(({ position }) => position)).toEqual(expect.arrayContaining(positions));
});
