import { hash, randomUUID } from "node:crypto";
import * as fc from "fast-check";
import { hashIdentifier } from "../../src/store/encryption/hashes.ts";
import { allPages } from "../support/api.ts";
import { connect } from "../support/database.ts";
import { findIndexed, loadKeys } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  idSystem,
  inDays,
  legalBasis,
  permission,
  unique,
} from "../support/fixtures.ts";
import { addApp, boundToken } from "../support/oauth.ts";
import { useServer } from "../support/server.ts";
import { eventually } from "../support/wait.ts";

const server = useServer();

const granting = (fields) => ({ permissions: [permission({ scope: "", fields })] });
const demographic = { permissions: [permission({ scope: "demographic" })] };
const idsOf = (reply) => (reply.results ?? []).map(({ individual }) => individual.id);
const found = async (caller, request = {}) => idsOf(await caller.searchIndividuals(request));
const entriesOf = async (partner) => (await allPages(partner.listEntries, { pageSize: 1000 }, "entries")).reverse();

async function addConsenting(partner, fields = {}, terms = {}) {
  const person = await addPerson(server, fields);
  return { ...person, consent: await giveConsent(server, person, partner, terms) };
}

/** In the order of results. */
async function addSeveral(count, partner, fields = {}, terms = {}) {
  const people = await Promise.all(Array.from({ length: count }, () => addConsenting(partner, fields, terms)));
  return people.sort((a, b) => (a.id < b.id ? -1 : 1));
}

async function tokenFor(client, columns) {
  const token = `cdt_${randomUUID()}`;
  await server.sql(
    `insert into tokens (id, hash, client_id, scopes, expire_time, subject_id, consent_id, staff_id)
     values ($1, $2, $3, '{registry:read}', $4, $5, $6, $7)`,
    [randomUUID(), hash("sha256", token, "base64url"), client.clientId, inDays(1), ...columns],
  );
  return server.as(token);
}

describe("matching", () => {
  test.each([
    [{ given: "José María", family: "Núñez" }, ["jose", "NUNEZ JOSÉ", "nún, mar", "Jose\u0301"], ["ose", "jose perez"]],
    [{ given: "Søren Łukasz", family: "Weiß-Işık" }, ["soren lukasz", "WEISS", "isik", "weiss-is"], ["weisz"]],
    [{ given: "Nguyễn", family: "Đặng" }, ["dang nguyen"], ["dong"]],
    [{ given: "Οδυσσέας", family: "Ёлкин" }, ["ΟΔΥΣ", "οδυσσεας", "елкин"], ["elkin"]],
    [{ given: "أَحْمَد", family: "अनीता" }, ["احمد", "अनी"], ["حمد", "अनु"]],
    [{ given: "太郎", family: "山田", text: "김민수" }, ["山田太郎", "太郎", "민수"], ["山本"]],
    [{ text: 'Robert "Bob" O’Brien' }, ["bob", '"bob"', "o'brien", "obrien", "brien"], ["o'neil"]],
    [{ family: "Wolfeschlegelsteinhausen" }, ["wolfeschlegelstein"], ["wolfeschlegelberg"]],
    [{ given: "Plain" }, ["p"], ["%", "_", "p%", "pl_in", "\\", "'", '"', "p.*", "' or 1=1 --", "?", "{p}"]],
    [{ text: "10% a_b c\\d ' e?$1 {\"f}" }, ["10%", "a_b", "c\\d", "'", "e?$1", '{"f}'], ["1%", "a__", "c\\\\"]],
  ])("finds %j", async (name, hits, misses) => {
    const partner = await addPartner(server);
    const { id } = await addConsenting(partner, { name });
    for (const text of hits) expect([text, await found(partner, { name: text })]).toEqual([text, [id]]);
    for (const text of misses) expect([text, await found(partner, { name: text })]).toEqual([text, []]);
  });

  test("takes an identifier exactly, with or without its system, and follows updates", async () => {
    const partner = await addPartner(server);
    const value = "x|%_'\\?";
    const { id } = await addConsenting(partner, { identifier: [{ system: idSystem, value }] }, demographic);
    expect(await found(partner, { identifier: `${idSystem}|${value}`, birthDate: "1985-03-15" })).toEqual([id]);
    expect(await found(partner, { identifier: `urn:other|${value}` })).toEqual([]);

    const individual = { id, identifier: [{ system: idSystem, value: "N-1" }], name: { given: "Bea" } };
    await server.admin.updateIndividual({ individual });
    expect(await found(partner, { identifier: "N-1", name: "bea example" })).toEqual([id]);
    expect(await findIndexed(server, ["n:ada", "n:bea"], id)).toEqual(["n:bea"]);
  });

  test("a field that may not be read matches nothing, right or wrong", async () => {
    const partner = await addPartner(server);
    const basic = await addConsenting(partner);
    for (const birthDate of ["1985-03-15", "1985-03-16"]) {
      expect(await partner.searchIndividuals({ identifier: basic.subject, birthDate })).toEqual({});
    }
    const family = await addConsenting(partner, {}, granting("name.family,identifier.system"));
    expect(await found(partner, { name: "ada" })).toEqual([basic.id]);
    expect(await found(partner, { name: "example" })).toEqual([basic.id, family.id].sort());
    expect(await found(partner, { identifier: family.subject })).toEqual([]);
    expect(await found(partner, { identifier: family.individual.identifier[0].value })).toEqual([]);

    await giveConsent(server, family, partner, granting("birthDate"));
    const { results } = await partner.searchIndividuals({ name: "ex", birthDate: "1985-03-15", readMask: "name" });
    expect(results.map(({ individual }) => individual)).toEqual([
      { id: family.id, etag: expect.any(String), name: { family: "Example" } },
    ]);
  });

  test.each([
    [{ name: " - " }, "name"],
    [{ name: "x".repeat(257) }, "name"],
    [{ name: "a b c d e f g h i j k l m n o p q" }, "name"],
    [{ birthDate: "1985-02-30" }, "birth_date"],
    [{ identifier: `${idSystem}|` }, "identifier"],
    [{ pageToken: "abc" }, "page_token"],
    [{ purpose: "none" }, "purpose"],
  ])("refuses bad input %#", async (request, field) => {
    await expect(server.admin.searchIndividuals(request)).rejects.toThrow(`${field}: `);
  });
});

describe("callers", () => {
  test("a legal basis finds the unconsented within its ceiling, and staff are on record", async () => {
    const name = unique("lawful").replace("-", "");
    const { id } = await addPerson(server, { name: { family: name } });
    const controller = await addController(server, legalBasis([{ resourceType: "individual", scope: "basic" }]));
    const staff = await tokenFor(controller, [null, null, "clerk-1"]);
    const [{ access }] = (await staff.searchIndividuals({ name })).results;
    expect(access).toMatchObject({ subjectId: id, reason: "REASON_LEGAL_BASIS" });
    expect((await server.admin.getEntry({ position: access.position })).entry.actor.staffId).toBe("clerk-1");
    expect(await found(staff, { name, birthDate: "1985-03-15" })).toEqual([]);
    const everyone = await server.sql("select id from subjects order by id");
    expect(await found(controller, { pageSize: 1000 })).toEqual(everyone.map((row) => row.id));
  });

  test("consent by type and by name combine, and a bound token sees its own consent alone", async () => {
    const partner = await addApp(server, { type: "un" });
    const people = await addSeveral(3, partner);
    const byType = await addSeveral(3, partner, {}, { organizationTypes: ["un"], ...demographic });
    await giveConsent(server, people[0], partner, { organizationTypes: ["un"], ...demographic });
    const results = await allPages(partner.searchIndividuals, { pageSize: 2 }, "results");
    expect(idsOf({ results })).toEqual([...people, ...byType].map(({ id }) => id).sort());

    const bound = await boundToken(server, people[0], partner);
    expect(await found(bound, { name: "ada" })).toEqual([people[0].id]);
    expect(await found(bound, { birthDate: "1985-03-15" })).toEqual([]);
  });

  test("a purpose that the client may not state is a recorded denial", async () => {
    const partner = await addPartner(server);
    await expect(partner.searchIndividuals({ purpose: "research" })).rejects.toMatchObject({
      reason: "CONSENT_REQUIRED",
    });
    expect((await entriesOf(partner)).at(-1)).toMatchObject({ reason: "REASON_CLIENT_NOT_PERMITTED" });
  });
});

test("each search and each result is recorded, without the terms", async () => {
  const partner = await addPartner(server);
  const { id } = await addConsenting(partner, { name: { given: "Zebedee" } });
  await found(partner, { name: "zebedee" });
  await found(partner, { name: "zebedee", birthDate: "1999-09-09" });
  const entries = (await entriesOf(partner)).filter(({ call }) => call === "SearchIndividuals");
  expect(entries).toMatchObject([
    { kind: "ENTRY_KIND_SEARCH", purpose: "service_delivery", filterMask: "name" },
    { kind: "ENTRY_KIND_DECISION", decision: "DECISION_ALLOW", subjectId: id, filterMask: "name" },
    { kind: "ENTRY_KIND_SEARCH", filterMask: "name,birthDate" },
  ]);
  expect(JSON.stringify(await server.sql("select body from ledger"))).not.toMatch(/zebedee|1999-09/i);
});

describe("a change between finding and deciding", () => {
  async function untilWaiting(session, statement, count) {
    const sql = `select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'
      and query ~ $1`;
    await eventually(async () => expect((await session.query(sql, [statement])).rowCount).toBe(count));
  }

  /** Lets the search screen everyone, and commits the change just ahead of the search's decisions. */
  async function madeStale(search, table, change) {
    const [index, head, watcher] = await Promise.all([1, 2, 3].map(() => connect(server.databaseUrl)));
    try {
      await index.query(`begin; lock table ${table}`);
      const searching = search();
      await untilWaiting(watcher, "search_candidates", 1);
      await head.query("begin; select from ledger_head for update");
      const changing = change();
      await untilWaiting(watcher, "ledger_(append|lock_head)", 1);
      await index.query("commit");
      await untilWaiting(watcher, "ledger_(append|lock_head)", 2);
      await head.query("commit");
      return (await Promise.all([searching, changing]))[0];
    } finally {
      await Promise.all([index, head, watcher].map((session) => session.end()));
    }
  }

  const revoke = ({ consent }) => server.admin.revokeConsent({ id: consent.id });
  const rename = ({ id }) => server.admin.updateIndividual({ individual: { id, name: { given: "Bea" } } });

  test.each([
    ["a revocation", "search_terms", revoke, 0],
    ["an update", "search_grants", rename, 0],
    ["a revocation of the next page's only subject", "search_terms", revoke, 2],
  ])("%s leaves a full page and no trace", async (_, table, change, changed) => {
    const partner = await addPartner(server);
    const people = await addSeveral(3, partner);
    const search = () => partner.searchIndividuals({ name: "ada", pageSize: 2 });
    const reply = await madeStale(search, table, () => change(people[changed]));
    const left = people.toSpliced(changed, 1).map(({ id }) => id);
    expect([idsOf(reply), reply.nextPageToken]).toEqual([left, undefined]);
    const decisions = (await entriesOf(partner)).filter(({ decision }) => decision);
    expect(decisions.map(({ subjectId }) => subjectId).sort()).toEqual(left);
  });

  test("a page ends early rather than outgrow a message, but never on account of one who was dropped", async () => {
    const partner = await addPartner(server);
    const photo = Buffer.alloc(250_000).toString("base64");
    const people = await addSeveral(12, partner, { photo }, granting("name,photo"));
    const ids = people.map(({ id }) => id);
    const search = () => partner.searchIndividuals({ name: "ada" });
    const first = await search();
    const pageToken = first.nextPageToken;
    expect([...idsOf(first), ...(await found(partner, { name: "ada", pageToken }))]).toEqual(ids);
    await expect(partner.searchIndividuals({ pageToken })).rejects.toThrow("page_token");

    const page = ids.slice(1, 1 + first.results.length);
    expect(idsOf(await madeStale(search, "search_terms", () => revoke(people[0])))).toEqual(page);

    // The one who is dropped would not have fitted, and the one after them does.
    const [large, small] = people.slice(1 + page.length);
    await server.admin.updateIndividual({ individual: { id: small.id }, updateMask: "photo" });
    expect(idsOf(await madeStale(search, "search_terms", () => revoke(large)))).toEqual([...page, small.id]);
  });
});

test("searches agree with a naive model, and unconsented subjects change no reply and no entry", async () => {
  const names = fc.constantFrom("Ana", "Anabel", "Ben");
  const dates = fc.constantFrom("1970-01-01", "1980-02-02");
  const fields = fc.subarray(["name.given", "name.family", "birthDate", "gender"], { minLength: 1 });
  const person = fc.record({ given: names, family: names, birthDate: dates, fields });
  const hiding = fc.constantFrom("unasked", "revoked", "refused", "expired", "scheduled", "purpose", "recipient");
  const query = fc.record({
    name: fc.constantFrom("", "an", "anab", "ben", "ben ana"),
    birthDate: fc.oneof(fc.constant(""), dates),
    readMask: fc.constantFrom("", "", "gender"),
    pageSize: fc.integer({ min: 1, max: 3 }),
  });
  const other = await addPartner(server);

  const expectCreated = ({ results }) =>
    expect(results).toEqual(results.map(() => ({ outcome: "IMPORT_OUTCOME_CREATED" })));

  function consentOf(partner, { subject, fields, how }) {
    return {
      subject,
      organizationIds: [(how === "recipient" ? other : partner).organizationId],
      ...granting(fields.join()),
      ...{
        refused: { state: "CONSENT_STATE_REFUSED" },
        expired: { givenTime: inDays(-400) },
        scheduled: { effectiveTime: inDays(1) },
        purpose: { permissions: [permission({ purposes: ["research"] })] },
      }[how],
    };
  }

  /** Enrols people in one batch, and records their consents in another. `how` is what hides a person, if anything. */
  async function addAll(partner, rows) {
    const people = rows.map((row) => {
      const value = unique("P");
      return { ...row, value, subject: `${idSystem}|${value}` };
    });
    const individuals = people.map(({ value, given, family, birthDate }) => ({
      identifier: [{ system: idSystem, value }],
      active: true,
      name: { given, family },
      birthDate,
      gender: "GENDER_FEMALE",
    }));
    expectCreated(await server.admin.importIndividuals({ individuals }));
    const lasting = people.filter(({ how }) => how !== "unasked" && how !== "revoked");
    expectCreated(
      await server.admin.importConsents({ rows: lasting.map((one) => ({ consent: consentOf(partner, one) })) }),
    );
    for (const one of people.filter(({ how }) => how === "revoked")) {
      const { consent } = await server.admin.createConsent({ consent: consentOf(partner, one) });
      await server.admin.revokeConsent({ id: consent.id });
    }
    return people;
  }

  function modelMatches({ given, family, birthDate, fields }, query) {
    const words = [fields.includes("name.given") && given, fields.includes("name.family") && family].filter(Boolean);
    return (
      (query.name.match(/\w+/g) ?? []).every((sought) => words.some((word) => word.toLowerCase().startsWith(sought))) &&
      (!query.birthDate || (fields.includes("birthDate") && birthDate === query.birthDate)) &&
      (!query.readMask || fields.includes(query.readMask))
    );
  }

  /** All that the partner can see of these searches, without positions, times and the contents of tokens. */
  async function observe(partner, queries) {
    const earlier = (await entriesOf(partner)).length;
    const searches = [];
    for (const query of queries) {
      const pages = [await partner.searchIndividuals(query)];
      while (pages.at(-1).nextPageToken) {
        pages.push(await partner.searchIndividuals({ ...query, pageToken: pages.at(-1).nextPageToken }));
      }
      searches.push(pages);
    }
    const blind = (key, value) => (key === "nextPageToken" ? value.length : /^(position|time)$/.test(key) ? 0 : value);
    const entries = (await entriesOf(partner)).slice(earlier).map((entry) => JSON.stringify(entry, blind));
    return { searches: JSON.parse(JSON.stringify(searches, blind)), entries: entries.sort() };
  }

  const several = (item, count) => fc.array(item, { minLength: count, maxLength: count });
  await fc.assert(
    fc.asyncProperty(
      several(person, 8),
      several(fc.tuple(person, hiding), 10),
      several(query, 8),
      async (allowed, hidden, queries) => {
        const partner = await addPartner(server, { purposes: ["service_delivery", "research"] });
        const added = await addAll(partner, allowed);
        const known = await server.sql("select key, subject_id from identifiers");
        const keys = await loadKeys(server);
        const people = added.map((one) => ({
          ...one,
          id: known.find(({ key }) => key === hashIdentifier(keys, one.subject)).subject_id,
        }));
        const before = await observe(partner, queries);
        for (const [i, query] of queries.entries()) {
          const ids = people
            .filter((one) => modelMatches(one, query))
            .map(({ id }) => id)
            .sort();
          const pages = [];
          do pages.push(ids.splice(0, query.pageSize));
          while (ids.length > 0);
          expect(before.searches[i].map(idsOf)).toEqual(pages);
        }
        await addAll(
          partner,
          hidden.map(([one, how]) => ({ ...one, how })),
        );
        expect(await observe(partner, queries)).toEqual(before);
      },
    ),
    { seed: 3, numRuns: 6, endOnFailure: true },
  );
}, 60_000);
