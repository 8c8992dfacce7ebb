import { addPartner, addPerson, check, giveConsent, permission, signIn, signInStaff } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";

const server = useServer();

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
});
