import { randomUUID } from "node:crypto";
import { updateNameText } from "../../src/registry/name-text.ts";
import { withHeadLocked } from "../guarantees/ledger.ts";
import { findIndexed, toDetailsUpdate } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  idSystem,
  legalBasis,
  permission,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const desk = {};

beforeAll(async () => {
  const fields = [
    { name: "hectares", type: "FIELD_TYPE_NUMBER" },
    { name: "main_crop", type: "FIELD_TYPE_STRING" },
  ];
  await server.admin.createExtension({ extension: { id: "farmer", fields } });
  const ceiling = [{ resourceType: "individual", scope: "full", fields: "extension.farmer" }];
  Object.assign(desk, await addController(server, legalBasis(ceiling)));
});

const stored = async (person) => (await desk.getIndividual({ subject: person.id })).individual;
const extension = { farmer: { hectares: 2, main_crop: "millet" } };

describe("reading", () => {
  test("gives back all that was enrolled, in any script", async () => {
    const identifier = [{ system: idSystem, value: "007/Ж#1|x" }];
    const name = { given: "أمينة", family: "O'Example\"; --", text: "例 ?" };
    const person = await addPerson(server, { identifier, name, extension, active: false, photo: btoa("\0\xff") });
    const { individual } = await desk.getIndividual({ subject: person.subject });
    expect(individual).toEqual({ ...person.individual, id: person.id, etag: expect.any(String) });
  });

  test("trims lists and maps to the allowed paths, and says what was withheld", async () => {
    const partner = await addPartner(server);
    const address = [{ city: "Sampleton", line: ["1 Test Road"] }, { country: "XX" }];
    const person = await addPerson(server, { address, extension });
    const permissions = [permission({ scope: "", fields: "address.city,extension.farmer.hectares" })];
    await giveConsent(server, person, partner, { permissions });
    const { individual, access } = await partner.getIndividual({
      subject: person.subject,
      readMask: "name,address.city,extension.farmer",
    });
    expect(individual).toEqual({
      id: person.id,
      etag: expect.any(String),
      address: [{ city: "Sampleton" }],
      extension: { farmer: { hectares: 2 } },
    });
    expect(access.withheldMask).toBe("name,extension.farmer.mainCrop");
  });

  test("a batch decides each person alone, in order", async () => {
    const partner = await addPartner(server);
    const [allowed, unasked, refused] = [await addPerson(server), await addPerson(server), await addPerson(server)];
    await giveConsent(server, allowed, partner);
    await giveConsent(server, refused, partner, { state: "CONSENT_STATE_REFUSED" });
    const subjects = [allowed.subject, unasked.subject, refused.subject, `${idSystem}|nobody`];
    const { results } = await partner.batchGetIndividuals({ subjects, readMask: "name" });
    expect(results.map(({ individual, error }) => individual ?? error.reason)).toEqual([
      { id: allowed.id, etag: expect.any(String), name: allowed.individual.name },
      { identifier: unasked.individual.identifier },
      "CONSENT_REQUIRED",
      "NOT_FOUND",
    ]);
  });
});

describe("a controller's update", () => {
  test("without a mask changes only what is set; with one, clears what is named and unset", async () => {
    const person = await addPerson(server, { extension });
    const individual = { name: { given: "Adah" }, extension: { farmer: { hectares: 3 } } };
    await desk.updateIndividual({ subject: person.subject, individual });
    await desk.updateIndividual({ individual: { id: person.id, gender: "GENDER_MALE" }, updateMask: "telecom" });
    expect(await stored(person)).toEqual({
      ...person.individual,
      id: person.id,
      etag: expect.any(String),
      name: { given: "Adah", family: "Example" },
      extension: { farmer: { hectares: 3, main_crop: "millet" } },
      telecom: undefined,
    });
  });

  test("lets one of two writers with the same etag win", async () => {
    const person = await addPerson(server);
    const { etag } = await stored(person);
    const write = (given) => desk.updateIndividual({ individual: { id: person.id, etag, name: { given } } });
    const results = await Promise.allSettled([write("One"), write("Two")]);
    expect(results.map((result) => result.reason?.code ?? "ok").sort()).toEqual(["aborted", "ok"]);
    expect((await stored(person)).name.given).toBe(results[0].status === "fulfilled" ? "One" : "Two");
  });

  test("moves an identifier only once it is free", async () => {
    const [first, second] = [await addPerson(server), await addPerson(server)];
    const take = () =>
      desk.updateIndividual({ subject: second.id, individual: { identifier: first.individual.identifier } });
    expect((await failureOf(take())).reason).toBe("ALREADY_EXISTS");
    const identifier = [{ system: idSystem, value: unique("N") }];
    await desk.updateIndividual({ subject: first.id, individual: { identifier } });
    await take();
    expect((await desk.getIndividual({ subject: first.subject })).individual.id).toBe(second.id);
  });
});

describe("a partner's update", () => {
  async function setUp(fields) {
    const [partner, person] = [await addPartner(server), await addPerson(server)];
    const permissions = [{ resourceType: "individual", operation: "OPERATION_PROVIDE", fields }];
    await giveConsent(server, person, partner, { permissions });
    return {
      partner,
      person,
      write: (individual) => partner.updateIndividual({ subject: person.subject, individual }),
    };
  }
  const telecom = [{ system: "email", value: "ada@example.org" }];

  test("passes the gate, is recorded, and is no way to read", async () => {
    const { partner, person, write } = await setUp("telecom");
    expect((await write({ telecom })).individual).toEqual({ id: person.id, etag: expect.any(String) });
    expect((await stored(person)).telecom).toEqual(telecom);
    expect((await partner.listEntries({ subject: person.id })).entries).toMatchObject([
      { kind: "ENTRY_KIND_CHANGE", requestedMask: "telecom" },
      { kind: "ENTRY_KIND_DECISION", operation: "OPERATION_PROVIDE", decision: "DECISION_ALLOW" },
    ]);
  });

  test("writes nothing if any field is withheld, and the denial is recorded", async () => {
    const { person, write } = await setUp("telecom");
    const before = await stored(person);
    const failure = await failureOf(write({ telecom, birthDate: "1990-01-01" }));
    expect(failure.reason).toBe("CONSENT_REQUIRED");
    expect(await stored(person)).toEqual(before);
    expect((await desk.getEntry({ position: failure.metadata.position })).entry).toMatchObject({
      decision: "DECISION_DENY",
      withheldMask: "birthDate",
    });
  });

  test.each([
    ["STALE_ETAG", { etag: '"stale"' }],
    ["INVALID_FIELD", { id: randomUUID() }],
  ])("that is allowed and then fails with %s is recorded as that, and replays", async (reason, fields) => {
    const { partner, person, write } = await setUp("telecom");
    const before = await stored(person);
    const failure = await failureOf(write({ telecom, ...fields }));
    const { position } = failure.metadata;
    expect([failure.reason, await stored(person)]).toEqual([reason, before]);
    expect((await partner.listEntries({ subject: person.id })).entries).toMatchObject([
      { position, kind: "ENTRY_KIND_DECISION", decision: "DECISION_ALLOW", errorReason: `ERROR_REASON_${reason}` },
    ]);
    expect((await desk.replayDecision({ position })).result).toBe("REPLAY_RESULT_RIGHT");
  });

  test("does not say that an etag is stale unless that is recorded", async () => {
    const { write } = await setUp("telecom");
    const failure = await withHeadLocked(server, () => failureOf(write({ telecom, etag: '"stale"' })));
    expect(failure.reason).toBe("ACCESS_NOT_RECORDED");
  });

  test("never writes an identifier, even with consent to", async () => {
    const { write } = await setUp("identifier");
    const failure = await failureOf(write({ identifier: [{ system: idSystem, value: unique("N") }] }));
    expect(failure.reason).toBe("NOT_PERMITTED");
  });
});

describe("a birth date", () => {
  const dayIn = (hours) => new Date(Date.now() + hours * 3_600_000).toISOString().slice(0, 10);
  const refused = { reason: "INVALID_FIELD", metadata: { field: "individual.birth_date" } };

  test("may be today where the day begins first, and no later", async () => {
    const person = await addPerson(server, { birthDate: dayIn(14) });
    // A few minutes more than a day, in case midnight passes there during the test.
    for (const birthDate of [dayIn(38.1), "2999-01-01"]) {
      expect(await failureOf(addPerson(server, { birthDate }))).toMatchObject(refused);
      const update = desk.updateIndividual({ subject: person.id, individual: { birthDate } });
      expect(await failureOf(update)).toMatchObject(refused);
      const { results } = await desk.importIndividuals({ individuals: [{ ...person.individual, birthDate }] });
      expect(results).toMatchObject([{ error: refused }]);
    }
  });

  test("that is stored in the future does not stand in the way of other changes", async () => {
    const person = await addPerson(server);
    await server.sql(...(await toDetailsUpdate(server, person.id, { birth_date: "2999-01-01" })));
    await desk.updateIndividual({ individual: { ...(await stored(person)), active: false } });
    const row = { identifier: person.individual.identifier, gender: "GENDER_OTHER" };
    await desk.importIndividuals({ individuals: [row], updateExisting: true });
    expect(await stored(person)).toMatchObject({ birthDate: "2999-01-01", active: false, gender: "GENDER_OTHER" });
  });
});

describe("a stored full name", () => {
  const name = { given: "Ada", family: "Formerly", text: "Dr Ada Formerly" };

  test.each([
    [
      "an update with a mask",
      ({ id }) => desk.updateIndividual({ individual: { id, name: { family: "Sample" } }, updateMask: "name.family" }),
    ],
    [
      "an update that sends it back",
      ({ id }) => desk.updateIndividual({ individual: { id, name: { ...name, family: "Sample" } } }),
    ],
    [
      "an import",
      ({ individual: { identifier } }) =>
        desk.importIndividuals({ individuals: [{ identifier, name: { family: "Sample" } }], updateExisting: true }),
    ],
  ])("follows its parts in %s, sent once or twice, and so does the search index", async (_, rename) => {
    const person = await addPerson(server, { name });
    for (let i = 0; i < 2; i++) {
      await rename(person);
      expect((await stored(person)).name).toEqual({ given: "Ada", family: "Sample", text: "Dr Ada Sample" });
    }
    expect(await findIndexed(server, ["n:formerly", "n:sample"], person.id)).toEqual(["n:sample"]);
  });

  const ada = { given: "Ada", family: "Example" };
  test.each([
    ["Ada Example", ada, { middle: "Quill" }, "Ada Quill Example"],
    ["Ada Example", ada, { given: "Example", family: "Ada" }, "Ada Example"],
    ["Ada Example", ada, { given: "", family: "" }, ""],
    ["EXAMPLE, Ada", ada, { given: "Eve", family: "Sample" }, "SAMPLE, Eve"],
    ["Example, Ada", ada, { family: "" }, "Ada"],
    ["Adams, Ada Example", ada, { given: "Eve" }, "Adams, Eve Example"],
    ["Ada Sample (born Example)", ada, { family: "Sample" }, "Ada Sample (born Example)"],
    ["آدا مثال", ada, { family: "Sample" }, "آدا مثال"],
    ["Dr Ada Example", ada, { given: "Adá" }, "Dr Adá Example"],
    ["Dr Ada Q. Example", { ...ada, middle: "Q." }, { middle: "" }, "Dr Ada Example"],
    ["Dr Ada Quill Example", { ...ada, given: "Ada Quill" }, { given: "Ada", middle: "Quill" }, "Dr Ada Quill Example"],
    ["Ali Hassan Ali", { given: "Ali", family: "Ali" }, { family: "$& Omar" }, "Ali Hassan $& Omar"],
    ["山田花子", { given: "花子", family: "山田" }, { family: "佐藤" }, "佐藤花子"],
    ["Ada Example", {}, { given: "Ada" }, "Ada Example"],
  ])("%s, with the parts %j changed by %j, is %j", (text, before, change, expected) => {
    expect(updateNameText(text, before, { ...before, ...change })).toBe(expected);
  });
});
