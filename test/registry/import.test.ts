import pg from "pg";
import { addController, addPartner, addPerson, idSystem, unique } from "../support/fixtures.ts";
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
  expect(await server.sql("select from search_terms where term like 'n:wre%'")).toEqual([]);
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
    expect(await behind(sql, [refOf(late), id], () => run([late, row()]))).toEqual(["UNCHANGED", "CREATED"]);
  });

  test("keeps what that change wrote", async () => {
    const { id, individual } = await addPerson(server);
    const sql = `update subjects set data = data || '{"birth_date": "1970-01-01"}' where id = $1`;
    await behind(sql, [id], () =>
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
