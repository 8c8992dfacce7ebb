import pg from "pg";
import { hashedTables, hashIdentifier, hashSearchTerm } from "../../src/store/encryption/hashes.ts";
import { identifierKeys } from "../../src/store/migrations/002-corrections/identifier-keys.ts";
import { normalizeIdentifier } from "../../src/subjects/identifier.ts";
import { ask } from "../consents/requests/helpers.ts";
import { findIndexed, loadKeys, toDetailsUpdate } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  idSystem,
  permission,
  unique,
} from "../support/fixtures.ts";
import { rest } from "../support/rest.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer();
let reader: Awaited<ReturnType<typeof addController>>;
beforeAll(async () => {
  reader = await addController(server);
});

const identifier = (value = unique("I")) => ({ system: idSystem, value });
const row = (fields = {}) => ({ identifier: [identifier()], name: { given: "Ada", family: "Example" }, ...fields });
const refOf = ({ identifier: [{ system, value }] }) => `${system}|${value}`;
const read = async (person) => (await reader.getIndividual({ subject: refOf(person) })).individual;

async function run(individuals, options = {}) {
  const { results } = await server.admin.importIndividuals({ individuals, ...options });
  return results.map(({ outcome, error }) =>
    error ? `${error.reason} ${error.metadata.field}` : outcome.replace("IMPORT_OUTCOME_", ""),
  );
}

const stored = () =>
  server.sql(`select (select position from ledger_head), (select count(*) from identifiers) identifiers,
    (select count(*) from search_terms) terms, (select sum(version) from subjects) versions`);

test("each row has its own outcome, a dry run finds the same, and a second run changes nothing", async () => {
  const [one, other] = [await addPerson(server), await addPerson(server)];
  const first = row({ name: { text: 'O\'Brien \\ ? $1 "Zoë"' } });
  const rows = [
    first,
    row({ birthDate: "1985-02-30" }),
    row({ name: { given: "A\0da" } }),
    row({ identifier: [] }),
    first,
    { ...first, birthDate: "1990-01-01" },
    one.individual,
    row({ identifier: [...one.individual.identifier, ...other.individual.identifier] }),
    row(),
  ];
  const expected = [
    "CREATED",
    "INVALID_FIELD individual.birth_date",
    "INVALID_FIELD individual.name.given",
    "INVALID_FIELD individual.identifier",
    "UNCHANGED",
    "ALREADY_EXISTS individual.identifier",
    "UNCHANGED",
    "ALREADY_EXISTS individual.identifier[1]",
    "CREATED",
  ];
  const before = await stored();
  expect(await run(rows, { validateOnly: true })).toEqual(expected);
  expect(await stored()).toEqual(before);
  expect(await run(rows)).toEqual(expected);
  const after = await stored();
  expect(Number(after[0].position)).toBe(Number(before[0].position) + 2);
  expect(await run(rows)).toEqual(expected.map((outcome) => outcome.replace("CREATED", "UNCHANGED")));
  expect(await stored()).toEqual(after);
  expect(await read(first)).toMatchObject(first);
});

test("an imported person is recorded and found as one who was enrolled alone", async () => {
  const alone = await addPerson(server, { name: { given: "Quillon" } });
  const imported = { ...alone.individual, identifier: [identifier()] };
  await run([imported]);
  const entriesOf = async (subject) =>
    (await server.admin.listEntries({ subject })).entries.map(({ kind, clientId, resourceType, requestedMask }) => [
      kind,
      clientId,
      resourceType,
      requestedMask,
    ]);
  expect(await entriesOf(refOf(imported))).toEqual(await entriesOf(alone.subject));
  expect((await reader.searchIndividuals({ name: "quil" })).results).toHaveLength(2);
});

test("a known person is left alone unless an update is asked for, and that clears nothing", async () => {
  const [phone, email] = [
    { system: "phone", value: "+1-555-0100", use: "mobile" },
    { system: "email", value: "ada@example.org" },
  ];
  const ids = [identifier(), identifier()];
  const fields = {
    identifier: ids,
    name: { given: "Wrenna", family: "Example" },
    telecom: [phone, email],
    photo: "AAAA",
  };
  const { individual } = await addPerson(server, fields);
  const added = { system: "urn:example:other", value: unique("O") };
  const changed = {
    identifier: [ids[1], added],
    name: { given: "Yarrow" },
    telecom: [{ system: "phone", value: "+1-555-0199" }],
    address: [{ city: "Otherton" }],
  };
  expect(await run([changed])).toEqual(["UNCHANGED"]);
  expect(await run([changed], { updateExisting: true, validateOnly: true })).toEqual(["UPDATED"]);
  const { etag, ...kept } = await read(individual);
  expect(kept).toMatchObject(individual);

  expect(await run([changed], { updateExisting: true })).toEqual(["UPDATED"]);
  expect(await read({ identifier: [added] })).toEqual({
    ...kept,
    etag: expect.not.stringContaining(etag),
    identifier: [...ids, added],
    name: { given: "Yarrow", family: "Example" },
    telecom: [{ ...phone, value: "+1-555-0199" }, email],
    address: [{ city: "Otherton", country: "XX" }],
  });
  expect((await reader.searchIndividuals({ name: "yarrow example" })).results).toHaveLength(1);
  expect(await findIndexed(server, ["n:wre", "n:wren"])).toEqual([]);
});

test("no outcome tells a right guess at a stored value from a wrong one", async () => {
  const { identifier, birthDate } = (await addPerson(server)).individual;
  for (const updateExisting of [false, true]) {
    const guess = (birthDate) => run([{ identifier, birthDate }], { updateExisting, validateOnly: true });
    expect(await guess(birthDate)).toEqual(await guess("1900-01-01"));
  }
});

test("imports at once, in opposite orders, enrol each person once and lose no update", async () => {
  const rows = Array.from({ length: 200 }, () => row());
  const outcomes = await Promise.all([rows, rows.toReversed(), rows].map((batch) => run(batch)));
  expect(outcomes.flat().sort()).toEqual([...Array(200).fill("CREATED"), ...Array(400).fill("UNCHANGED")]);

  const update = (batch, fields) =>
    run(
      batch.map((one) => ({ ...one, ...fields })),
      { updateExisting: true },
    );
  await Promise.all([update(rows, { birthDate: "1970-01-01" }), update(rows.toReversed(), { active: true })]);
  expect(await read(rows[0])).toMatchObject({ birthDate: "1970-01-01", active: true });
});

describe("a batch that waits for another change", () => {
  /** Runs an import while a statement of another transaction is still to commit. */
  async function behind(sql, values, start) {
    const other = new pg.Client(server.databaseUrl);
    await other.connect();
    try {
      await other.query("begin");
      await other.query(sql, values);
      const importing = start();
      const blocked =
        "select from pg_stat_activity where datname = current_database() and wait_event = 'transactionid'";
      await eventually(async () => expect(await server.sql(blocked)).toHaveLength(1));
      await other.query("commit");
      return await importing;
    } finally {
      await other.end();
    }
  }

  test("enrols nobody whose identifier that change took", async () => {
    const [{ id }, late] = [await addPerson(server), row()];
    const sql = "insert into identifiers values ($1, $2)";
    expect(
      await behind(sql, [hashIdentifier(await loadKeys(server), refOf(late)), id], () => run([late, row()])),
    ).toEqual(["UNCHANGED", "CREATED"]);
  });

  test("keeps what that change wrote", async () => {
    const { id, individual } = await addPerson(server);
    await behind(...(await toDetailsUpdate(server, id, { birth_date: "1970-01-01" })), () =>
      run([{ identifier: individual.identifier, active: false }], { updateExisting: true }),
    );
    expect(await read(individual)).toMatchObject({ birthDate: "1970-01-01", active: false });
  });
});

test("only a controller imports, from 1 to 1,000 rows at a time", async () => {
  const partner = await addPartner(server);
  expect((await failureOf(partner.importIndividuals({ individuals: [row()] }))).reason).toBe("NOT_PERMITTED");
  expect((await failureOf(run([]))).reason).toBe("INVALID_FIELD");
  expect((await failureOf(run(Array(1001).fill({})))).reason).toBe("LIMIT_EXCEEDED");
});

describe("another spelling of an identifier", () => {
  const enrol = (value) => addPerson(server, { identifier: [identifier(value)] });
  const named = (value) => ({ subject: `${idSystem}|${value}` });
  const idOf = async (value) => (await reader.getIndividual(named(value))).individual.id;
  const search = async (text) =>
    ((await reader.searchIndividuals({ identifier: text })).results ?? []).map(({ individual }) => individual.id);

  /** A person as release 0.1.0 stored them: under the identifier as it was written, and no other. */
  async function enrolAsWritten(value) {
    const standIn = unique("old");
    const { id } = await enrol(standIn);
    await server.sql("update identifiers set key = $2 where subject_id = $1", [id, named(value).subject]);
    const term = hashSearchTerm(await loadKeys(server), `i:${standIn}`);
    await server.sql("update search_terms set term = $2 where term = $1", [term, `i:${value}`]);
    await server.sql(...(await toDetailsUpdate(server, id, { identifier: [identifier(value)] })));
    return { id, ...named(value) };
  }

  /** What an upgrade does to those people: it adds the normal forms, and then hashes all that is clear. */
  async function upgrade() {
    await server.sql(identifierKeys);
    const keys = await loadKeys(server);
    for (const [table, { column, hash }] of Object.entries(hashedTables)) {
      const taken = `delete from ${table} where ${column} like '%:%' returning ${column} clear, subject_id`;
      for (const { clear, subject_id } of await server.sql(taken)) {
        await server.sql(`insert into ${table} values ($1, $2) on conflict do nothing`, [
          hash(keys, clear),
          subject_id,
        ]);
      }
    }
  }

  test.each([
    ["a joiner", "70412", "70412\u200d"],
    ["a zero-width space", "70413", "704\u200b13"],
    ["a variation selector and a tag", "70414", "70414\ufe0f\u{e0041}"],
    ["a no-break space", "70 415", "70\u00a0415"],
    ["a decomposed accent", "Zo\u00eb-1", "Zoe\u0308-1"],
    ["full-width digits", "70416", "７０４１６"],
    ["none of the marks that it was enrolled with", "\u200f70417\u200c", "70417"],
  ])("with %s is the same person on every surface", async (_, value, other) => {
    const [person, partner] = [await enrol(value), await addPartner(server)];
    expect((await failureOf(enrol(other))).reason).toBe("ALREADY_EXISTS");
    expect(await run([row({ identifier: [identifier(other)] })])).toEqual(["UNCHANGED"]);
    expect(await run([row({ identifier: [identifier(other)] })], { updateExisting: true })).toEqual(["UPDATED"]);
    expect((await reader.getIndividual(named(other))).individual.identifier).toEqual([identifier(value)]);
    expect([await search(other), await search(named(other).subject)]).toEqual([[person.id], [person.id]]);

    const get = async (path) => (await rest(server, "GET", path, { as: reader })).body;
    const inPath = encodeURIComponent(named(other).subject);
    expect((await get(`/api/v2/spp/Individual/${inPath}`)).identifier).toEqual([identifier(value)]);
    expect(
      (await get(`/govstack/service/individuals/?externalId=${encodeURIComponent(other)}`)).individuals,
    ).toMatchObject([{ id: person.id, externalId: value }]);

    await giveConsent(server, named(other), partner, { state: "CONSENT_STATE_REFUSED" });
    expect((await check(partner, named(other))).reason).toBe("REASON_REFUSED");
    const consent = { ...named(value), organizationIds: [partner.organizationId], permissions: [permission()] };
    const { results } = await server.admin.importConsents({ rows: [{ consent, givenDate: "2025-01-15" }] });
    expect(results[0].error.reason).toBe("CONSENT_WITHDRAWN");

    await server.admin.eraseIndividual(named(other));
    expect(await server.sql("select from identifiers where subject_id = $1", [person.id])).toEqual([]);
  });

  test("makes no second person within a batch, and nobody is enrolled by what cannot be seen", async () => {
    const rows = ["B-1", "B-1\u200d", "\u200b\u200d"].map((value) => row({ identifier: [identifier(value)] }));
    expect(await run(rows)).toEqual([
      "CREATED",
      "ALREADY_EXISTS individual.identifier",
      "INVALID_FIELD individual.identifier[0]",
    ]);
    expect((await failureOf(enrol("\u2060"))).reason).toBe("INVALID_FIELD");
  });

  test("gives a partner no more pending requests", async () => {
    const [{ subject }, partner] = [await addPerson(server), await addPartner(server)];
    for (let i = 0; i < 10; i++) await ask(partner, { subject: subject + "\u200b".repeat(i) });
    expect((await failureOf(ask(partner, { subject: `${subject}\u200d` }))).reason).toBe("QUOTA_EXCEEDED");
  });

  test("that release 0.1.0 stored stays reachable, even beside the plain one", async () => {
    const [plain, partner] = [await enrol("80412"), await addPartner(server)];
    const people = [];
    for (const value of ["80412\u200d", "80413\u200b", "\u200b"]) people.push(await enrolAsWritten(value));
    await upgrade();
    expect([await idOf("80413"), await search("80413")]).toEqual([people[1].id, [people[1].id]]);
    expect((await failureOf(enrol("80413"))).reason).toBe("ALREADY_EXISTS");
    const twin = { subject: people[0].subject, individual: { identifier: [identifier("80412")] } };
    expect((await failureOf(reader.updateIndividual(twin))).reason).toBe("ALREADY_EXISTS");

    for (const person of people) {
      const { subject } = person;
      const { individual } = await reader.getIndividual({ subject });
      expect(individual.id).toBe(person.id);
      await reader.updateIndividual({ subject, individual: { ...individual, birthDate: "1990-01-01" } });
      expect(await run([{ identifier: individual.identifier }], { updateExisting: true })).toEqual(["UPDATED"]);
      await server.admin.revokeConsent({ id: (await giveConsent(server, person, partner)).id });
      expect((await check(partner, person)).reason).toBe("REASON_REVOKED");
    }
    await reader.updateIndividual({ subject: people[0].subject, individual: { identifier: [identifier("80414")] } });
    await reader.updateIndividual({ subject: people[1].subject, individual: { identifier: [identifier("80413")] } });
    await server.admin.eraseIndividual({ subject: people[2].subject });
    expect([await idOf("80412"), await idOf("80414"), await idOf("80413")]).toEqual([
      plain.id,
      people[0].id,
      people[1].id,
    ]);
    expect(await search("\u200b")).toEqual([]);
  });

  test("is given the same normal form by the migration as by the server", async () => {
    const odd = /[\p{Cf}\p{Default_Ignorable_Code_Point}\p{Z}\u2800\ufb00-\ufb06\uff10-\uff19]|[\u0300-\u0310]/u;
    const keys = Array.from({ length: 0xe1000 }, (_, code) => String.fromCodePoint(code))
      .filter((character) => odd.test(character))
      .map((character, i) => `s-${character}s|${i}e${character} x`);
    const { id } = await addPerson(server);
    await server.sql("insert into identifiers select unnest($2::text[]), $1", [id, keys]);
    await server.sql(identifierKeys);
    const found = await server.sql("delete from identifiers where subject_id = $1 and key like 's-%|%' returning key", [
      id,
    ]);
    expect(found.map(({ key }) => key).sort()).toEqual(
      [...new Set([...keys, ...keys.map(normalizeIdentifier)])].sort(),
    );
  });
});
