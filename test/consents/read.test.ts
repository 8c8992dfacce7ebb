import { allPages } from "../support/api.ts";
import { addPartner, addPerson, giveConsent, inDays } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const idsOf = ({ consents = [] }) => consents.map(({ id }) => id);

describe("ListConsents", () => {
  const made = {};
  beforeAll(async () => {
    const [partner, other] = [await addPartner(server, { type: "un" }), await addPartner(server)];
    const person = await addPerson(server);
    const give = async (fields) => (await giveConsent(server, person, partner, fields)).id;
    Object.assign(made, { partner, other, person });
    made.scheduled = await give({ effectiveTime: inDays(1) });
    made.expired = await give({ effectiveTime: inDays(-9), expireTime: inDays(-1) });
    made.byType = await give({ organizationTypes: ["un"], expireTime: inDays(10) });
    made.revoked = await give();
    await server.admin.revokeConsent({ id: made.revoked });
    made.refused = await give({ state: "CONSENT_STATE_REFUSED" });
    made.others = (await giveConsent(server, person, other)).id;
  });

  test.each([
    [{ state: "CONSENT_STATE_SCHEDULED" }, ["scheduled"]],
    [{ state: "CONSENT_STATE_ACTIVE" }, ["others", "byType"]],
    [{ state: "CONSENT_STATE_EXPIRED" }, ["expired"]],
    [{ state: "CONSENT_STATE_REVOKED" }, ["revoked"]],
    [{ state: "CONSENT_STATE_REFUSED" }, ["refused"]],
    [{ state: "CONSENT_STATE_ACTIVE", expireBefore: inDays(30) }, ["byType"]],
    [{ live: true }, ["others", "byType", "scheduled"]],
  ])("filters by %j", async (filter, names) => {
    const found = await server.admin.listConsents({ subject: made.person.subject, ...filter });
    expect(idsOf(found)).toEqual(names.map((name) => made[name]));
  });

  test("pages through what covers an organization, newest first, and a partner sees just that", async () => {
    const expected = [made.refused, made.revoked, made.byType, made.expired, made.scheduled];
    const request = { organizationId: made.partner.organizationId, pageSize: 2 };
    expect(idsOf({ consents: await allPages(server.admin.listConsents, request, "consents") })).toEqual(expected);
    expect(idsOf(await made.partner.listConsents())).toEqual(expected);
    expect((await failureOf(made.other.listConsents(request))).reason).toBe("NOT_PERMITTED");
  });

  test("pages in the order of their ends, through ties", async () => {
    const [partner, person] = [await addPartner(server), await addPerson(server)];
    const [early, tied, late] = [3, 5, 7].map(inDays);
    const ids = [];
    for (const expireTime of [tied, late, tied, early, tied])
      ids.push((await giveConsent(server, person, partner, { expireTime })).id);
    const list = async (orderBy) =>
      idsOf({ consents: await allPages(partner.listConsents, { orderBy, pageSize: 2 }, "consents") });
    const soonestFirst = [3, 0, 2, 4, 1].map((i) => ids[i]);
    expect(await list("expire_time")).toEqual(soonestFirst);
    expect(await list("expire_time desc")).toEqual(soonestFirst.toReversed());
    expect((await failureOf(list("body"))).metadata.field).toBe("order_by");
  });

  test("gives an empty list for an unknown subject", async () => {
    expect(await server.admin.listConsents({ subject: "urn:example:id|nobody" })).toEqual({});
  });
});

describe("a partner's view of a consent", () => {
  test("leaves out identifiers, other recipients, and evidence and reasons that it did not write", async () => {
    const [partner, other, person] = [await addPartner(server), await addPartner(server), await addPerson(server)];
    const { id } = await giveConsent(server, person, partner, {
      organizationIds: [partner.organizationId, other.organizationId],
      evidence: { description: "marker form" },
      delegate: { relationship: "RELATIONSHIP_PARENT", name: "marker name", evidence: { reference: "marker paper" } },
    });
    await server.admin.revokeConsent({ id, reason: "marker reason" });
    const { consent } = await partner.getConsent({ id });
    expect(consent).toMatchObject({ subject: person.id, organizationIds: [partner.organizationId] });
    expect(JSON.stringify(consent)).not.toMatch(/marker|urn:example|admin/);
    expect(JSON.stringify(await server.admin.getConsent({ id })).match(/marker/g)).toHaveLength(4);
  });

  test("of another's is the same as of one that does not exist", async () => {
    const [partner, other, person] = [await addPartner(server), await addPartner(server), await addPerson(server)];
    const { id } = await giveConsent(server, person, other);
    const hidden = await failureOf(partner.getConsent({ id }));
    const absent = await failureOf(partner.getConsent({ id: "00000000-0000-4000-8000-000000000000" }));
    expect([hidden.code, hidden.message]).toEqual(["not_found", absent.message]);
  });
});
