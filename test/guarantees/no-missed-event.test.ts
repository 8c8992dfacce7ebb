import { hash } from "node:crypto";
import { canonicalJson } from "../../src/common/canonical.ts";
import { createLogger } from "../../src/common/log.ts";
import { startTail } from "../../src/ledger/tail.ts";
import { catalogPositions } from "../../src/store/migrations/002-corrections/catalog-positions.ts";
import { useExtraNodes } from "../nodes/extra.ts";
import { createApi, eventsThrough } from "../support/api.ts";
import { connect } from "../support/database.ts";
import { addPartner, addPerson, check, giveConsent, idSystem, inMs, legalBasis, unique } from "../support/fixtures.ts";
import { startProxy } from "../support/proxy.ts";
import { useServer } from "../support/server.ts";
import { createTransport, protocols } from "../support/transports.ts";
import { eventually, failureOf, sleep } from "../support/wait.ts";
import { headOf, whenBlocked } from "./ledger.ts";
import { appendEvents, expectNeverAhead, giveConsents, heard, positionsOf, storedEvents } from "./streams.ts";

const server = useServer();
const other = useServer(() => ({ beside: server }));
const startNode = useExtraNodes();
const typesOf = (events) => events.map(({ type }) => type.replace("EVENT_TYPE_", ""));

/** Ends a run of entries with an event that everyone hears, and gives its position. */
async function tellEveryone() {
  await server.admin.updatePurpose({ purpose: { id: "audit", description: unique("text") } });
  return headOf(server);
}

test("streams that are dropped and resumed during concurrent revocations get each once, in order", async () => {
  const partner = await addPartner(server);
  const consents = await giveConsents(server, partner, 16);
  const start = await headOf(server);

  // Each reader drops its stream after every message with events, and resumes on the other node.
  async function follow(protocol, resumeFrom) {
    const messages = [];
    let request = { afterPosition: start };
    for (let turn = 0; messages.flatMap(({ events = [] }) => events).length < consents.length; turn++) {
      const stream = [server, other][turn % 2].as(partner.token, protocol).watchEvents(request);
      request = resumeFrom(await stream.until(({ events }) => events));
      stream.close();
      expect(stream.seen[0].events).toBeUndefined();
      messages.push(...stream.seen);
    }
    return messages;
  }
  const readers = protocols.flatMap((protocol) => [
    follow(protocol, ({ resumeToken }) => ({ resumeToken })),
    follow(protocol, ({ position }) => ({ afterPosition: position })),
  ]);
  const acknowledged = [];
  const queue = [...consents];
  const revokers = [server, other, server, other].map(async (node) => {
    for (let consent = queue.pop(); consent; consent = queue.pop()) {
      const { position } = await node.admin.revokeConsent({ id: consent.id });
      acknowledged.push({ position, type: "EVENT_TYPE_CONSENT_REVOKED", consentId: consent.id });
      await check(node.as(partner.token), consent); // Entries that are no events lie between.
    }
  });

  const [histories] = await Promise.all([Promise.all(readers), ...revokers]);
  acknowledged.sort((a, b) => a.position - b.position);
  for (const messages of histories) {
    expect(messages.flatMap(({ events = [] }) => events)).toMatchObject(acknowledged);
    expectNeverAhead(messages, positionsOf(acknowledged));
  }
});

test("a reader that comes out of old history ahead of its node is not sent back", async () => {
  // Only the tail itself can be held still while the ledger moves on.
  const session = await connect(server.databaseUrl);
  const hot = async (_, text, values) => (await session.query({ text, values, rowMode: "array" })).rows;
  const start = await headOf(server);
  await tellEveryone();
  const tail = await startTail({ hot, backlog: hot }, createLogger("silent"), () => {});
  await tail.stop();
  await tellEveryone();

  const delivered = [];
  let position = start;
  for (let turn = 0; turn < 4; turn++) {
    if (turn === 2) await tail.catchUp();
    const { events, through } = await tail.after(position);
    delivered.push(...events.map(({ cursor }) => cursor.position));
    position = through.position;
  }
  await session.end();
  expect(delivered).toEqual(await storedEvents(server, start));
});

test("a stream opens with a heartbeat, and heartbeats follow entries that it is not told of", async () => {
  const [partner, person] = await Promise.all([addPartner(server), addPerson(server)]);
  const stream = other.as(partner.token).watchEvents();
  const opening = await stream.next();
  expect(opening).toEqual({
    position: `${await headOf(server)}`,
    resumeToken: expect.any(String),
    time: expect.any(String),
  });
  const { position } = await check(partner, person);
  expect(await eventsThrough(stream, position)).toEqual([]);
  const previous = stream.seen.at(-1);
  const idle = await stream.next();
  stream.close();
  expect(idle.position).toBe(position);
  expect(Date.parse(idle.time)).toBeGreaterThan(Date.parse(previous.time));
});

test("an unknown position, or a token from another history, is an error", async () => {
  const head = await headOf(server);
  const tokenOf = (text) => Buffer.from(text).toString("base64url");
  const starts = [
    [{ afterPosition: head + 1000 }, "POSITION_UNKNOWN"],
    [{ afterPosition: "9223372036854775807" }, "POSITION_UNKNOWN"],
    [{ resumeToken: tokenOf(`1.${head}.AAAAAAAAAAAAAAAA`) }, "POSITION_UNKNOWN"],
    [{ resumeToken: tokenOf("1.1.AAAAAAAAAAAAAAAA") }, "POSITION_UNKNOWN"],
    [{ afterPosition: -1 }, "INVALID_FIELD"],
    [{ resumeToken: "nonsense" }, "INVALID_FIELD"],
  ];
  for (const [start, reason] of starts) {
    expect((await failureOf(other.admin.watchEvents(start).next())).reason).toBe(reason);
  }
});

test("whatever can narrow access is an event, and a partner hears only what concerns it", async () => {
  const [partner, bystander, lawful, lapsed] = await Promise.all([
    addPartner(server),
    addPartner(server, { type: "private" }),
    addPartner(server, { type: "government", ...legalBasis() }),
    addPartner(server, { type: "government", ...legalBasis(), legalBasisExpireTime: inMs(-60_000) }),
  ]);
  const [person, refuser] = await Promise.all([addPerson(server), addPerson(server)]);
  const { admin } = server;
  const start = await headOf(server);

  const named = await giveConsent(server, person, partner);
  await giveConsent(server, person, partner, { organizationTypes: ["ngo"] });
  await giveConsent(server, refuser, partner, { state: "CONSENT_STATE_REFUSED" });
  await admin.revokeConsent({ id: named.id });
  await admin.revokeConsent({ id: named.id });
  const identifier = [{ system: idSystem, value: unique("moved") }];
  await admin.updateIndividual({ subject: person.id, individual: { identifier } });
  const sibling = await addPartner(server, { organizationId: partner.organizationId });
  await admin.rotateClientSecret({ id: sibling.clientId, revokeTokens: true });
  await admin.updateClient({ client: { id: partner.clientId, purposes: ["research"] } });
  await admin.updateOrganization({ organization: { id: partner.organizationId, displayName: "Renamed" } });
  await admin.updateResourceType({ resourceType: { id: "individual", onMissingConsent: "FALLBACK_DENY" } });
  const end = await headOf(server);

  const events = await heard(other.as(partner.token), start, end);
  expect(events).toMatchObject([
    { type: "EVENT_TYPE_CONSENT_GIVEN", consentId: named.id, subjectId: person.id },
    { type: "EVENT_TYPE_CONSENT_GIVEN", subjectId: person.id },
    { type: "EVENT_TYPE_CONSENT_REFUSED" },
    { type: "EVENT_TYPE_CONSENT_REVOKED", consentId: named.id, subjectId: person.id },
    { type: "EVENT_TYPE_IDENTIFIER_MOVED", subjectId: person.id },
    { type: "EVENT_TYPE_CLIENT_CHANGED", clientId: sibling.clientId },
    { type: "EVENT_TYPE_TOKEN_REVOKED", clientId: sibling.clientId, tokenId: expect.any(String) },
    { type: "EVENT_TYPE_CLIENT_CHANGED", clientId: partner.clientId },
    { type: "EVENT_TYPE_ORGANIZATION_CHANGED", organizationId: partner.organizationId },
    { type: "EVENT_TYPE_CATALOG_CHANGED" },
  ]);
  expect(JSON.stringify(events)).not.toContain(refuser.id);
  expect(positionsOf(await heard(admin, start, end))).toEqual(await storedEvents(server, start));
  expect(typesOf(await heard(bystander, start, end))).toEqual(["CATALOG_CHANGED"]);
  expect(typesOf(await heard(lawful, start, end))).toEqual(["IDENTIFIER_MOVED", "CATALOG_CHANGED"]);
  expect(typesOf(await heard(lapsed, start, end))).toEqual(["CATALOG_CHANGED"]);
});

describe("a partner hears what concerned it at the time", () => {
  const retype = ({ organizationId: id }, type) => server.admin.updateOrganization({ organization: { id, type } });
  const erase = ({ id }) => server.admin.eraseIndividual({ subject: id });
  const summaryOf = (events) => events.map((event) => event.subjectId ?? typesOf([event])[0]);

  test("whatever its organization's type has become, live or resumed", async () => {
    const [leaver, joiner] = await Promise.all([addPartner(server), addPartner(server, { type: "private" })]);
    const [first, second] = await Promise.all([addPerson(server), addPerson(server)]);
    const toNgos = (person) => giveConsent(server, person, undefined, { organizationTypes: ["ngo"] });
    const { id } = await toNgos(first);
    const start = await headOf(server);
    const live = [leaver, joiner].map(({ token }) => other.as(token).watchEvents({ afterPosition: start }));
    await Promise.all(live.map((stream) => stream.next()));

    await server.admin.revokeConsent({ id });
    await retype(leaver, "private");
    await retype(joiner, "ngo");
    await toNgos(second);
    await retype(joiner, "un");
    await erase(second);
    const end = await tellEveryone();

    const expected = [
      [first.id, "ORGANIZATION_CHANGED", "CATALOG_CHANGED"],
      ["ORGANIZATION_CHANGED", second.id, "ORGANIZATION_CHANGED", "CATALOG_CHANGED"],
    ];
    for (const [i, partner] of [leaver, joiner].entries()) {
      expect(summaryOf(await heard(partner, start, end))).toEqual(expected[i]);
      expect(summaryOf(await eventsThrough(live[i], end))).toEqual(expected[i]);
      live[i].close();
    }
  });

  test("whatever its legal basis has become", async () => {
    const [loser, gainer] = await Promise.all([addPartner(server, legalBasis()), addPartner(server)]);
    const [first, second] = await Promise.all([addPerson(server), addPerson(server)]);
    const start = await headOf(server);
    await erase(first);
    await server.admin.updateClient({ client: { id: loser.clientId, legalBasis: "LEGAL_BASIS_CONSENT" } });
    await server.admin.updateClient({ client: { id: gainer.clientId, ...legalBasis() } });
    await erase(second);
    const end = await tellEveryone();
    expect(summaryOf(await heard(loser, start, end))).toEqual([first.id, "CLIENT_CHANGED", "CATALOG_CHANGED"]);
    expect(summaryOf(await heard(gainer, start, end))).toEqual(["CLIENT_CHANGED", second.id, "CATALOG_CHANGED"]);
  });

  test("which for a new client is what concerned its organization, and for a new organization nothing", async () => {
    const [elder, first, second] = await Promise.all([addPartner(server), addPerson(server), addPerson(server)]);
    const start = await headOf(server);
    await giveConsent(server, first, undefined, { organizationTypes: ["ngo"] });
    await erase(second);
    await tellEveryone();
    const sibling = await addPartner(server, { organizationId: elder.organizationId, ...legalBasis() });
    const newcomer = await addPartner(server, legalBasis());
    const end = await tellEveryone();
    expect(summaryOf(await heard(sibling, start, end))).toEqual([first.id, "CATALOG_CHANGED", "CATALOG_CHANGED"]);
    expect(summaryOf(await heard(newcomer, start, end))).toEqual(["CATALOG_CHANGED"]);
  });

  test("since the migration finds the entry of each revision that 0.1.0 stored", async () => {
    await retype(await addPartner(server), "un");
    const session = await connect(server.databaseUrl);
    try {
      await session.query(`begin;
        drop function set_catalog_position cascade;
        alter table catalog_revisions drop column position;
        ${catalogPositions}`);
      const { rows } = await session.query(`
        select r.kind, r.id, r.body, e.body::jsonb -> 'target' target
        from catalog_revisions r left join ledger e using (position)`);
      expect(rows.map(({ target }) => target)).toEqual(
        rows.map(({ kind, id, body }) => ({ type: kind, id, revisionHash: hash("sha256", canonicalJson(body)) })),
      );
    } finally {
      await session.end();
    }
  });
});

test.each([
  ["its tokens are revoked", (id) => server.admin.rotateClientSecret({ id, revokeTokens: true })],
  ["it is disabled", (id) => server.admin.updateClient({ client: { id, disabled: true } })],
])("a client's stream ends when %s, and tells it nothing after", async (_, end) => {
  const partner = await addPartner(server);
  const stream = other.as(partner.token).watchEvents();
  await stream.next();
  await end(partner.clientId);
  await giveConsents(server, partner, 1);
  expect((await failureOf(stream.toArray())).reason).toBe("INVALID_TOKEN");
  expect(typesOf(stream.seen.flatMap(({ events = [] }) => events))).toEqual(["CLIENT_CHANGED"]);
});

test("a ledger restored from a backup ends open streams, and their tokens with them", async () => {
  const backup = await headOf(server);
  await tellEveryone();
  const stream = other.admin.watchEvents();
  const { resumeToken, position } = await stream.next();
  // Another history of the same length: its last entry is not the one that the reader saw.
  await server.sql(`
    alter table ledger disable trigger ledger_append_only;
    update ledger set time = time + interval '1 ms' where position > ${backup};
    alter table ledger enable trigger ledger_append_only`);
  expect((await failureOf(stream.toArray())).reason).toBe("POSITION_UNKNOWN");
  expect((await failureOf(server.admin.watchEvents({ resumeToken }).next())).reason).toBe("POSITION_UNKNOWN");
  const end = await tellEveryone();
  expect(typesOf(await heard(other.admin, position, end))).toEqual(["CATALOG_CHANGED"]);
});

test("a slow reader is told so, and loses nothing by resuming", async () => {
  const impatient = await startNode({ beside: server, args: ["--slow-reader-seconds", "1"] });
  const proxy = await startProxy(`http://${impatient.grpcAddress}`);
  const transport = createTransport("grpc", { grpcAddress: new URL(proxy.url).host });
  const [bulk, singles] = [1000, 24];
  const count = bulk + singles;
  let pauseMs = 0;
  try {
    // A busy node may not fill its buffers within the pause, so each try pauses for longer.
    const stream = await eventually(async () => {
      const stream = createApi(transport, server.admin.token).watchEvents();
      const start = Number((await stream.next()).position);
      proxy.stall();
      // The bulk fills the connection's 64 KiB window. Behind that, a node queues 16 messages of any size.
      for (const events of [bulk, ...Array(singles).fill(1)]) {
        await appendEvents(server, events);
        await fetch(`${impatient.httpUrl}/readyz`); // Answered once the node has caught up with the ledger.
      }
      pauseMs += 2000;
      await sleep(pauseMs); // The pause is the input: a slow reader.
      proxy.resume();
      const failure = await failureOf(eventsThrough(stream, start + count).then(stream.close));
      expect(failure.reason).toBe("READER_TOO_SLOW");
      return stream;
    });

    const start = Number(stream.seen[0].position);
    const rest = other.admin.watchEvents({ resumeToken: stream.seen.at(-1).resumeToken });
    await eventsThrough(rest, start + count);
    rest.close();
    const messages = [...stream.seen, ...rest.seen];
    const stored = Array.from({ length: count }, (_, i) => start + 1 + i);
    expect(positionsOf(messages.flatMap(({ events = [] }) => events))).toEqual(stored);
    expectNeverAhead(messages, stored);
  } finally {
    transport.close();
    await proxy.close();
    await impatient.stop();
  }
});

// Last, since the other node is not started again.
test("a graceful stop ends streams with SHUTTING_DOWN, and lets calls in flight finish", async () => {
  const [consent] = await giveConsents(server, await addPartner(server), 1);
  const streams = protocols.map((protocol) => other.as(other.admin.token, protocol).watchEvents());
  await Promise.all(streams.map((stream) => stream.next()));

  // A change may wait longer for its subject's lock than anything may for the ledger's.
  const session = await connect(server.databaseUrl);
  await session.query("begin");
  await session.query("select from subjects where id = $1 for update", [consent.subjectId]);
  const calls = Promise.all(protocols.map((one) => other.as(other.admin.token, one).revokeConsent({ id: consent.id })));
  await whenBlocked(server, protocols.length);
  const halted = other.halt();
  const endings = await Promise.all(streams.map((stream) => failureOf(stream.toArray())));
  await session.end();

  for (const ending of endings) expect(ending).toMatchObject({ code: "unavailable", reason: "SHUTTING_DOWN" });
  const [{ position }] = await calls;
  expect((await halted).status).toBe(0);
  const resumed = server.admin.watchEvents({ resumeToken: streams[0].seen.at(-1).resumeToken });
  expect(await eventsThrough(resumed, position)).toMatchObject([{ position, consentId: consent.id }]);
  resumed.close();
});
