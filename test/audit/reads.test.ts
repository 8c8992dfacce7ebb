import { allPages } from "../support/api.ts";
import { backdateLedger } from "../support/backdate.ts";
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
  signInStaff,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer({ args: ["--time-zone", "Africa/Nairobi"] });

describe("the entry of a read", () => {
  const harvests = permission({ resourceType: "harvest", scope: "full" });
  let [partner, person, self] = [null, null, null];
  const returnedBy = async ({ access }) => (await self.getEntry({ position: access.position })).entry.returnedMask;
  beforeAll(async () => {
    await server.admin.createResourceType({
      resourceType: { id: "harvest", fields: [{ name: "crop" }, { name: "kg" }] },
    });
    partner = await addPartner(server);
    person = await addPerson(server, { active: false, name: { given: "Zora" }, telecom: [] });
    self = await signIn(server, person);
    await giveConsent(server, person, partner, { permissions: [permission({ scope: "full" }), harvests] });
  });

  test("names the fields that held a value, however they were read", async () => {
    const { subject } = person;
    const readMask = "active,birthDate,telecom,address.city,address.line,photo";
    const answers = [
      await partner.getIndividual({ subject, readMask }),
      ...(await partner.batchGetIndividuals({ subjects: [subject], readMask })).results,
      ...(await partner.searchIndividuals({ name: "Zora", readMask })).results,
    ];
    expect(await Promise.all(answers.map(returnedBy))).toEqual(Array(3).fill("active,birthDate,address.city"));
    expect(await returnedBy(await partner.getIndividual({ subject, readMask: "photo" }))).toBe("");
    expect(await returnedBy({ access: await check(partner, person) })).toBeUndefined();

    const list = () => partner.listRecords({ subject, resourceType: "harvest" });
    expect(await returnedBy(await list())).toBe("");
    await server.admin.createRecord({ subject, record: { resourceType: "harvest", data: { kg: 0 } } });
    expect(await returnedBy(await list())).toBe("kg");
  });

  test("shows those fields to the person alone, and replays", async () => {
    const { position } = (await partner.getIndividual({ subject: person.subject })).access;
    const staff = await signInStaff(server);
    const replay = await staff.replayDecision({ position });
    expect(replay.result).toBe("REPLAY_RESULT_RIGHT");
    const views = [replay.entry];
    for (const caller of [partner, staff]) {
      views.push(
        (await caller.getEntry({ position })).entry,
        ...(await caller.listEntries({ subject: person.id })).entries,
      );
    }
    expect(views.filter((entry) => "returnedMask" in entry)).toEqual([]);
  });

  test("shows them under a sign-in link only if its issuer could read all that was asked for", async () => {
    const read = async (readMask) => (await partner.getIndividual({ subject: person.subject, readMask })).access;
    const reads = [await read("name"), await read("name,birthDate"), await read("name,photo")];
    async function returnedUnder(options) {
      const linked = await signIn(server, person, { issuer: await addController(server, options) });
      const entries = await Promise.all(reads.map(({ position }) => linked.getEntry({ position })));
      return entries.map(({ entry }) => entry.returnedMask);
    }
    const basic = legalBasis([{ resourceType: "individual", scope: "basic" }]);
    expect(await returnedUnder({})).toEqual(["name", "name,birthDate", "name"]);
    expect(await returnedUnder(basic)).toEqual(["name", undefined, undefined]);
    expect(await returnedUnder({ scopes: ["signin:issue"] })).toEqual([undefined, undefined, undefined]);

    const { id } = await restrict(server.admin, person, {
      kind: "RESTRICTION_KIND_OBJECTION",
      expireTime: inMs(600_000),
    });
    expect(await returnedUnder({})).toEqual([undefined, undefined, undefined]);
    await server.admin.liftRestriction({ id, reason: "Withdrawn" });
    expect(await returnedUnder({})).toEqual(["name", "name,birthDate", "name"]);
  });
});

test("groups count whole days of the server's zone, whatever the size of a page", async () => {
  const [partner, person, other] = [await addPartner(server), await addPerson(server), await addPerson(server)];
  await giveConsent(server, person, partner);
  const read = (readMask, { subject } = person) => partner.getIndividual({ subject, readMask });
  for (const mask of ["name", "active", "name"]) await read(mask);
  await read("name", other);
  await backdateLedger(server, "2020-03-01T20:59:59Z"); // The day's last second in Nairobi.
  const { position: decisionPosition } = (await read("name")).access;
  const use = (count) => ({ decisionPosition, subjectId: person.id, count, firstTime: inDays(0) });
  for (const count of [2, 5]) await partner.reportAccess({ uses: [use(count)] });
  await backdateLedger(server, "2020-03-01T21:00:00Z");

  const self = await signIn(server, person);
  for (const pageSize of [1, 50]) {
    const groups = await allPages(self.listEntryGroups, { pageSize }, "groups");
    expect(groups.map(({ entry, count }) => [entry.call, entry.allowedMask, Number(count)])).toEqual([
      ["ReportAccess", "name", 7],
      ["GetIndividual", "name", 1],
      ["GetIndividual", "name", 2],
      ["GetIndividual", "active", 1],
      ["CreateConsent", undefined, 1],
      ["CreateIndividual", undefined, 1],
    ]);
  }
  expect(await failureOf(self.listEntryGroups({ subject: other.id }))).toMatchObject({ reason: "NOT_FOUND" });
  expect(await failureOf(partner.listEntryGroups({ subject: person.id }))).toMatchObject({ reason: "NOT_PERMITTED" });
  expect(JSON.stringify(await server.admin.listEntryGroups({ subject: person.id }))).not.toContain("returnedMask");
});
