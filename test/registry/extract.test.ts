import { entriesAfter, headOf, whenBlocked, withLocked } from "../guarantees/ledger.ts";
import { allPages, eventsThrough } from "../support/api.ts";
import { insertSubjects } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  inMs,
  legalBasis,
  permission,
  restrict,
  signIn,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer();

const byId = (a, b) => (a.id < b.id ? -1 : 1);
const list = (caller, request = {}) => caller.listAllowedSubjects({ resourceType: "individual", ...request });
const listed = (messages) => messages.flatMap(({ subjects = [] }) => subjects);
const listedIds = async (...args) => listed(await list(...args).toArray()).map(({ subjectId }) => subjectId);
const extract = async (caller, request = {}) =>
  (await caller.extractIndividuals(request).toArray()).flatMap(({ results = [] }) => results);
const pagesAfter = async (position) => (await entriesAfter(server, position)).filter((entry) => entry.extract);

/** A partner, and so many people who have consented to it, in order of id. */
async function newGroup(count, { client = {}, consent = {}, person = {} } = {}) {
  const partner = await addPartner(server, client);
  const people = await Promise.all(Array.from({ length: count }, () => addPerson(server, person)));
  for (const one of people) one.consent = await giveConsent(server, one, partner, consent);
  return { partner, people: people.sort(byId), ids: people.map(({ id }) => id) };
}

describe("who is in an extract", () => {
  let partner = {};
  const people = {};
  beforeAll(async () => {
    const { organizationType } = await server.admin.createOrganizationType({ organizationType: { id: "bulk" } });
    partner = await addPartner(server, { type: organizationType.id, purposes: ["service_delivery", "research"] });
    const give = (fields) => (person) => giveConsent(server, person, partner, fields);
    const stories = {
      basic: [give({})],
      byType: [give({ organizationTypes: ["bulk"], permissions: [permission({ scope: "contact" })] })],
      twice: [give({ expireTime: inDays(9) }), give({ permissions: [permission({ scope: "", fields: "gender" })] })],
      research: [give({ permissions: [permission({ purposes: ["research"] })] })],
      revoked: [async (person) => server.admin.revokeConsent({ id: (await give({})(person)).id })],
      refused: [give({ state: "CONSENT_STATE_REFUSED" })],
      optedOut: [give({}), (person) => restrict(server.admin, person)],
      scheduled: [give({ effectiveTime: inDays(2) })],
      expired: [give({ effectiveTime: inDays(-3), expireTime: inDays(-1), givenTime: inDays(-3) })],
      erased: [give({}), (person) => server.admin.eraseIndividual({ subject: person.id })],
      silent: [],
    };
    for (const [name, steps] of Object.entries(stories)) {
      people[name] = await addPerson(server);
      for (const step of steps) await step(people[name]);
    }
  });

  test("those who are left out leave no trace, and do not shorten a page", async () => {
    const before = await headOf(server);
    const [first, ...pages] = await list(partner, { pageSize: 2 }).toArray();
    expect(first).toEqual({
      position: String(before),
      resumeToken: expect.any(String),
      watchToken: expect.any(String),
      purpose: "service_delivery",
    });
    expect(pages.map(({ subjects }) => subjects.length)).toEqual([2, 1]);
    expect(pages.map(({ resumeToken }) => resumeToken !== undefined)).toEqual([true, false]);
    const entries = await entriesAfter(server, before);
    expect(entries.map(({ position }) => position)).toEqual(pages.map(({ position }) => position));
    const recorded = entries.flatMap(({ extract }) => extract.groups.flatMap(({ subjectIds }) => subjectIds));
    const allowed = [people.basic, people.byType, people.twice].map(({ id }) => id.replaceAll("-", ""));
    expect(recorded.map((id) => Buffer.from(id, "base64").toString("hex")).sort()).toEqual(allowed.sort());
    expect(new Set(entries.map(({ extract }) => extract.extractId)).size).toBe(1);
  });

  test.each([
    [{}, 3],
    [{ purpose: "research" }, 1],
    [{ requestedMask: "gender,telecom" }, 2],
  ])("both RPCs agree with checks and reads for %j", async (question, count) => {
    const everyone = Object.values(people).sort(byId);
    const answers = await Promise.all(everyone.map((person) => check(partner, person, question)));
    const allows = answers.filter(({ decision }) => decision === "DECISION_ALLOW");
    expect(allows).toHaveLength(count);
    const toAnswer = ({ allowedMask, expireTime, reason }) => ({ allowedMask, expireTime, reason });
    expect(listed(await list(partner, question).toArray())).toEqual(
      allows.map((access) => ({ subjectId: access.subjectId, ...toAnswer(access) })),
    );

    const read = { purpose: question.purpose, readMask: question.requestedMask };
    const reads = await Promise.all(
      allows.map(({ subjectId }) => partner.getIndividual({ subject: subjectId, ...read })),
    );
    expect(await extract(partner, read)).toEqual(
      reads.map(({ individual, access }) => ({ individual: { ...individual, etag: undefined }, ...toAnswer(access) })),
    );
  });

  test("a legal basis lists everyone within its ceiling, except the blocked and the erased", async () => {
    const office = await addPartner(server, legalBasis([{ resourceType: "individual", fields: "active" }]));
    await restrict(server.admin, people.refused, { kind: "RESTRICTION_KIND_OBJECTION" });
    const subjects = listed(await list(office, { pageSize: 4 }).toArray());
    const expected = Object.values(people).filter((one) => one !== people.refused && one !== people.erased);
    expect(subjects).toEqual(
      expected.sort(byId).map(({ id }) => ({ subjectId: id, allowedMask: "active", reason: "REASON_LEGAL_BASIS" })),
    );
  });

  test("named people are listed only if they are allowed, and the rest get no entry", async () => {
    const before = await headOf(server);
    const subjectIds = [people.revoked.id, people.basic.id.toUpperCase(), people.basic.id, crypto.randomUUID()];
    expect(await listedIds(partner, { subjectIds })).toEqual([people.basic.id]);
    expect(await entriesAfter(server, before)).toMatchObject([{ extract: { subjectCount: 1 } }]);
  });

  test("another resource type has a list of its own", async () => {
    await server.admin.createResourceType({ resourceType: { id: "harvest", fields: [{ name: "crop" }] } });
    const permissions = [permission({ resourceType: "harvest", scope: "", fields: "crop" })];
    const { id } = await giveConsent(server, people.silent, partner, { permissions });
    expect(await listedIds(partner, { resourceType: "harvest" })).toEqual([people.silent.id]);
    await server.admin.revokeConsent({ id });
    expect(await listedIds(partner, { resourceType: "harvest" })).toEqual([]);
  });

  test.each([
    [{ resourceType: "" }, "INVALID_FIELD", /^resource_type: is required/],
    [{ purpose: "gossip" }, "INVALID_FIELD", /^purpose: there is no purpose/],
    [{ purpose: "analytics" }, "CONSENT_REQUIRED", /may not state this purpose/],
    [{ requestedMask: "shoeSize" }, "INVALID_FIELD", /^requested_mask/],
    [{ clientId: "admin" }, "NOT_PERMITTED", /^client_id: only a controller/],
    [{ clientId: "" }, "NOT_PERMITTED", /^client_id: only a controller/],
    [{ subjectIds: ["urn:example:id|A-1"] }, "INVALID_FIELD", /^subject_ids\[0\]: must be a UUID/],
    [{ pageSize: -1 }, "INVALID_FIELD", /^page_size/],
    [{ resumeToken: "bm9uc2Vuc2U" }, "INVALID_FIELD", /^resume_token/],
  ])("%j is refused before the first message", async (request, reason, message) => {
    expect(await failureOf(list(partner, request).next())).toMatchObject({
      reason,
      message: expect.stringMatching(message),
    });
  });
});

describe("on a client's behalf", () => {
  test("a controller gets only the values that both may read, and the entry names both", async () => {
    const consent = { permissions: [permission({ scope: "contact" })] };
    const { partner, people, ids } = await newGroup(2, { consent });
    const desk = await addController(server, legalBasis([{ resourceType: "individual", fields: "name,birthDate" }]));
    const blocked = { kind: "RESTRICTION_KIND_DISPUTED", organizationIds: [desk.organizationId] };
    await restrict(server.admin, people[1], blocked);

    const { clientId } = partner;
    const [first, page] = await desk.extractIndividuals({ clientId }).toArray();
    expect(first.fieldMask).toBe("name,birthDate");
    expect(page.results).toMatchObject([{ allowedMask: "name,birthDate", reason: "REASON_CONSENT" }]);
    expect(page.results[0].individual).toEqual({
      id: ids[0],
      name: people[0].individual.name,
      birthDate: "1985-03-15",
    });
    expect((await desk.getEntry({ position: page.position })).entry).toMatchObject({
      clientId,
      actor: { clientId: desk.clientId },
    });
    expect((await desk.replayDecision({ position: page.position })).result).toBe("REPLAY_RESULT_RIGHT");

    // A controller with no legal basis may learn who is allowed, as a check would tell it, but gets no values.
    expect(await listedIds(server.admin, { clientId })).toEqual(ids);
    expect((await failureOf(extract(server.admin, { clientId }))).message).toMatch(/only what it could read itself/);
    const clerk = await addPartner(server, { role: "ROLE_CONTROLLER" });
    expect(await extract(clerk, { clientId })).toEqual([]);
    await giveConsent(server, people[1], clerk);
    expect(await extract(clerk, { clientId })).toMatchObject([{ allowedMask: "identifier,active,name" }]);
    expect(await failureOf(extract(desk, { clientId: "" }))).toMatchObject({ reason: "INVALID_FIELD" });
  });

  test("a controller that may not state the purpose gets a recorded denial", async () => {
    const partner = await addPartner(server, { purposes: ["research"] });
    const desk = await addController(server);
    const { reason, metadata } = await failureOf(extract(desk, { clientId: partner.clientId }));
    expect(reason).toBe("CONSENT_REQUIRED");
    expect((await desk.getEntry({ position: metadata.position })).entry.clientId).toBe(desk.clientId);
  });

  test("pseudonyms are stable for an organization, and nothing else links two recipients' rows", async () => {
    const type = (await server.admin.createOrganizationType({ organizationType: { id: unique("lab") } }))
      .organizationType.id;
    const { partner, people, ids } = await newGroup(6, { client: { type }, consent: { organizationTypes: [type] } });
    const sibling = await addPartner(server, { organizationId: partner.organizationId });
    const other = await addPartner(server, { type });
    const desk = await addController(server);
    const pseudonyms = async (caller, request = {}) =>
      (await extract(caller, { pseudonyms: true, ...request })).map(({ individual }) => individual.id);

    const results = await extract(partner, { pseudonyms: true });
    for (const { individual, expireTime } of results) {
      expect(individual).toEqual({
        id: expect.stringMatching(/^p[0-9a-f]{32}$/),
        active: true,
        name: expect.anything(),
      });
      expect(expireTime).toMatch(/T00:00:00Z$/);
    }
    const own = results.map(({ individual }) => individual.id);
    expect(own).toEqual(own.toSorted());
    expect(await pseudonyms(sibling)).toEqual(own);
    expect(await pseudonyms(desk, { clientId: partner.clientId })).toEqual(own);
    expect(new Set([...own, ...(await pseudonyms(other)), ...ids]).size).toBe(18);

    // The person sees it, and the partner cannot ask the ledger which page they were in.
    const history = { subject: people[0].subject, kind: "ENTRY_KIND_EXTRACT" };
    expect((await desk.listEntries(history)).entries).toHaveLength(4);
    expect((await partner.listEntries(history)).entries).toBeUndefined();
  });
});

describe("the stream", () => {
  test("resumes after any message with no gap or repeat, and keeps its place to watch from", async () => {
    const { partner, people, ids } = await newGroup(5);
    const messages = await list(partner, { pageSize: 2 }).toArray();
    const { position } = await server.admin.revokeConsent({ id: people[4].consent.id });
    for (const [i, { resumeToken }] of messages.slice(0, -1).entries()) {
      const resumed = await list(partner, { resumeToken }).toArray();
      expect(resumed[0]).toMatchObject({ position: messages[0].position, watchToken: messages[0].watchToken });
      expect(listed(resumed).map(({ subjectId }) => subjectId)).toEqual(ids.slice(2 * i, 4));
    }
    const watch = partner.watchEvents({ resumeToken: messages[0].watchToken });
    expect(await eventsThrough(watch, position)).toMatchObject([{ subjectId: ids[4] }]);
    watch.close();

    const { resumeToken } = messages[1];
    const other = await addPartner(server);
    for (const stream of [list(other, { resumeToken }), list(partner, { resumeToken, requestedMask: "name" })]) {
      expect(await failureOf(stream.next())).toMatchObject({ metadata: { field: "resume_token" } });
    }
  });

  test("a page ends before it outgrows a message, but never for the size of what is withheld", async () => {
    const person = { photo: Buffer.alloc(250_000, 7).toString("base64") };
    const { partner, people } = await newGroup(5, {
      person,
      consent: { permissions: [permission({ scope: "full" })] },
    });
    const lengths = async (request) =>
      (await partner.extractIndividuals(request).toArray()).slice(1).map(({ results = [] }) => results.length);
    expect(await lengths({})).toEqual([2, 2, 1]);
    expect(await lengths({ readMask: "name" })).toEqual([people.length]);
  });

  /** Holds the first page between its decision and its append, for as long as `during` runs. */
  async function withPageHeld(partner, during) {
    const stream = partner.extractIndividuals({});
    const hold = "select pg_advisory_xact_lock(77)";
    await server.sql(`alter function ledger_lock_head rename to real_lock_head;
      create function ledger_lock_head() returns float8 language plpgsql as $$ begin
        if current_query() like '%ledger_append_page%' then perform pg_advisory_xact_lock_shared(77); end if;
        return real_lock_head();
      end $$`);
    try {
      let reading = Promise.resolve([]);
      await withLocked(server, hold, async () => {
        reading = stream.toArray();
        reading.catch(() => {});
        await whenBlocked(server);
        await during();
      });
      return (await reading).flatMap(({ results = [] }) => results);
    } finally {
      await server.sql("drop function ledger_lock_head; alter function real_lock_head rename to ledger_lock_head");
    }
  }

  test.each([
    ["a revocation", ({ consent }) => server.admin.revokeConsent({ id: consent.id })],
    ["an opt-out", (person) => restrict(server.admin, person)],
    ["an erasure", ({ id }) => server.admin.eraseIndividual({ subject: id })],
  ])("nobody is in a page after %s, even one that was already decided", async (_, end) => {
    const { partner, people, ids } = await newGroup(3);
    const results = await withPageHeld(partner, () => end(people[1]));
    expect(results.map(({ individual }) => individual.id)).toEqual([ids[0], ids[2]]);
  });

  test("nor after their consent has expired", async () => {
    const { partner, ids } = await newGroup(1);
    const person = await addPerson(server);
    const { expireTime } = await giveConsent(server, person, partner, { expireTime: inMs(900) });
    const results = await withPageHeld(partner, () =>
      eventually(() => expect(Date.now()).toBeGreaterThan(Date.parse(expireTime))),
    );
    expect(results.map(({ individual }) => individual.id)).toEqual(ids);
  });

  test("a narrowed ceiling cuts a page that was already decided, and a disabled client gets none", async () => {
    const { partner } = await newGroup(1);
    const update = (fields) => () => server.admin.updateClient({ client: { id: partner.clientId, ...fields } });
    const narrowed = await withPageHeld(
      partner,
      update({ permissions: [permission({ scope: "", fields: "active" })] }),
    );
    expect(narrowed).toMatchObject([{ allowedMask: "active" }]);
    const before = await headOf(server);
    expect(await failureOf(withPageHeld(partner, update({ disabled: true })))).toMatchObject({
      reason: "INVALID_TOKEN",
    });
    expect(await pagesAfter(before)).toEqual([]);
  });

  test("a page that cannot be recorded does not leave", async () => {
    const { partner } = await newGroup(1);
    const stream = partner.extractIndividuals({});
    const failure = await withLocked(server, "select from ledger_head for update", () => failureOf(stream.toArray()));
    expect(failure.reason).toBe("ACCESS_NOT_RECORDED");
    expect(stream.seen.flatMap(({ results = [] }) => results)).toEqual([]);
  });
});

describe("the ledger", () => {
  let partner = {};
  let people = [];
  let position = "";
  beforeAll(async () => {
    ({ partner, people } = await newGroup(3, { consent: { permissions: [permission({ scope: "full" })] } }));
    await list(partner).toArray();
    await list(partner).toArray();
    [, { position }] = await partner.extractIndividuals({ readMask: "name,photo" }).toArray();
  });

  test("an extract is in the history of each person in it, as their own allow", async () => {
    const [person] = people;
    const self = await signIn(server, person);
    const expected = {
      position,
      kind: "ENTRY_KIND_EXTRACT",
      call: "ExtractIndividuals",
      clientId: partner.clientId,
      subjectId: person.id,
      decision: "DECISION_ALLOW",
      reason: "REASON_CONSENT",
      allowedMask: "name,photo",
      returnedMask: "name",
    };
    const { entries } = await self.listEntries({});
    expect(entries[0]).toMatchObject(expected);
    expect(entries[0].extract).toEqual({ extractId: expect.any(String), values: true });
    expect((await self.getEntry({ position })).entry).toEqual(entries[0]);
    expect((await self.getInclusionProof({ position })).leaf).toBeUndefined();
    expect(await allPages(self.listEntries, { pageSize: 1, oldestFirst: true }, "entries")).toEqual(
      entries.toReversed(),
    );
    expect((await self.listEntryGroups({})).groups.slice(0, 2)).toMatchObject([
      { entry: expected, count: "1" },
      { entry: { call: "ListAllowedSubjects", subjectId: person.id }, count: "2" },
    ]);
    expect((await self.getGlossary({ clientIds: [partner.clientId] })).clients).toHaveLength(1);

    const count = async (filter) =>
      ((await server.admin.listEntries({ subject: person.subject, ...filter })).entries ?? []).length;
    expect(await count({ decision: "DECISION_ALLOW", clientId: partner.clientId })).toBe(3);
    expect(await count({ decision: "DECISION_DENY" })).toBe(0);
    expect(await count({ kind: "ENTRY_KIND_EXTRACT", clientId: "admin" })).toBe(0);
    expect(await count({ kind: "ENTRY_KIND_EXTRACT", startTime: inDays(1) })).toBe(0);
  });

  test("nobody else finds it, even with an id that starts the same", async () => {
    const id = people[0].id.replace(/.{12}$/, "000000000000");
    await insertSubjects(server, [id]);
    const stranger = await signIn(server, { id });
    expect((await stranger.listEntries({})).entries).toBeUndefined();
    expect((await stranger.listEntryGroups({})).groups).toBeUndefined();
    for (const call of [stranger.getEntry, stranger.getInclusionProof, (await addPartner(server)).getEntry]) {
      expect(await failureOf(call({ position }))).toMatchObject({ reason: "NOT_FOUND" });
    }
  });

  test("a listing gives a page's size, and only the leaf says who is in it", async () => {
    const page = { extractId: expect.any(String), subjectCount: 3, values: true };
    for (const caller of [partner, server.admin]) {
      expect((await caller.getEntry({ position })).entry.extract).toEqual(page);
      expect((await caller.listEntries({ clientId: partner.clientId })).entries[0].extract).toEqual(page);
    }
    const { leaf } = await server.admin.getInclusionProof({ position });
    expect(JSON.parse(leaf).extract.groups).toMatchObject([{ subjectIds: { length: 3 } }]);
    const parts = await server.admin.exportEntries({ afterPosition: String(position - 1) }).toArray();
    expect(parts[0].leaves[0]).toBe(leaf);
  });

  test("a page replays after a revocation and a merge, and a forged one does not", async () => {
    await server.admin.revokeConsent({ id: people[0].consent.id });
    const survivor = await addPerson(server);
    await server.admin.mergeIndividuals({ subject: survivor.id, duplicate: people[1].id });
    const replay = (request) => server.admin.replayDecision({ position, ...request });
    expect(await replay({})).toEqual({ result: "REPLAY_RESULT_RIGHT", entry: expect.anything() });
    expect(await replay({ subjectId: people[0].id })).toMatchObject({
      result: "REPLAY_RESULT_RIGHT",
      access: { consentIds: [people[0].consent.id] },
    });
    expect(await failureOf(replay({ subjectId: survivor.id }))).toMatchObject({ reason: "NOT_FOUND" });
    const history = await server.admin.listEntries({ subject: survivor.id, clientId: partner.clientId });
    expect(history.entries).toHaveLength(3);
    expect(await listedIds(partner, { subjectIds: people.map(({ id }) => id) })).toEqual([people[2].id]);

    // The same page again, as a server would write it that had missed the revocation.
    const [forged] = await server.sql(
      `select last_position from ledger e, ledger_append('', '', '', '', e.kind, e.client_id, '', '', e.body,
         '1', '', '', '', '', gen_random_uuid()::text) where position = $1`,
      [position],
    );
    expect(await replay({ position: String(forged.last_position) })).toMatchObject({
      result: "REPLAY_RESULT_WRONG",
      subjectResults: { [people[0].id]: "REPLAY_RESULT_WRONG" },
    });
  });
});
