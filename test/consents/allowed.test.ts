import { allPages } from "../support/api.ts";
import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  inDays,
  legalBasis,
  permission,
  signIn,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const reading = (grantedMask, ...purposes) => ({
  resourceType: "individual",
  operation: "OPERATION_CONSUME",
  purposes,
  grantedMask,
});
const byConsent = (consents, ...permissions) => ({
  legalBasis: "LEGAL_BASIS_CONSENT",
  permissions,
  consentIds: consents.map(({ id }) => id).sort(),
});

describe("the organizations that may read a person", () => {
  test("are what the evaluator allows their clients, by consent and on a legal basis", async () => {
    const person = await addPerson(server);
    const app = await addPartner(server, {
      purposes: ["service_delivery", "research"],
      permissions: [{ resourceType: "individual", fields: "name,telecom" }],
    });
    const { organizationId } = app;
    const addBasis = (fields, more = {}) =>
      addPartner(server, {
        organizationId,
        purposes: ["audit"],
        ...legalBasis([{ resourceType: "individual", fields }]),
        ...more,
      });
    await addBasis("birthDate");
    await addBasis("photo", { legalBasisExpireTime: inDays(-1), purposes: ["analytics"] });
    const give = (fields, purpose, more = {}) =>
      giveConsent(server, person, app, {
        permissions: [permission({ scope: "", fields, purposes: [purpose] })],
        ...more,
      });
    const counted = [await give("name,address", "service_delivery"), await give("telecom", "research")];
    await give("name", "eligibility_verification"); // No client may state it.
    await give("telecom", "service_delivery", { effectiveTime: inDays(1) });
    await server.admin.revokeConsent({ id: (await give("name", "research")).id });

    const self = await signIn(server, person);
    const { organizations } = await self.listAllowedOrganizations({ organizationIds: [organizationId] });
    expect(organizations.map(({ access }) => access)).toEqual([
      [
        byConsent(counted, reading("name", "service_delivery"), reading("telecom", "research")),
        { ...legalBasis(), permissions: [reading("birthDate", "audit")] },
      ],
    ]);
  });

  test("can be asked for by type or all at once, a page at a time", async () => {
    const type = unique("type");
    await server.admin.createOrganizationType({ organizationType: { id: type } });
    const partners = [await addPartner(server, { type }), await addPartner(server, { type })];
    const [desk, person] = [await addController(server), await addPerson(server)];
    const list = async (asked) =>
      (
        await allPages(
          desk.listAllowedOrganizations,
          { subject: person.subject, pageSize: 1, ...asked },
          "organizations",
        )
      ).map(({ id }) => id);
    expect(await list({ organizationTypes: [type] })).toEqual([]);
    await giveConsent(server, person, undefined, { organizationTypes: [type] });
    const ids = partners.map(({ organizationId }) => organizationId).sort();
    expect(await list({ organizationTypes: [type] })).toEqual(ids);
    expect(await list({})).toEqual(expect.arrayContaining([...ids, desk.organizationId]));
    for (const asked of [{ organizationIds: ["nobody"] }, { organizationTypes: ["nothing"] }])
      expect(await failureOf(list(asked))).toMatchObject({ reason: "INVALID_FIELD" });
  });

  test("tell a delegate nothing of consents that they did not give, and others nothing at all", async () => {
    const [child, parent, stranger] = [await addPerson(server), await addPerson(server), await addPerson(server)];
    const partner = await addPartner(server);
    const delegate = { relationship: "RELATIONSHIP_PARENT", subject: parent.id, evidence: { reference: "B-1" } };
    const given = await giveConsent(server, child, partner, { delegate });
    await giveConsent(server, child, partner, { permissions: [permission({ scope: "full" })] });
    const ask = (caller) =>
      caller.listAllowedOrganizations({ subject: child.id, organizationIds: [partner.organizationId] });
    expect(await ask(await signIn(server, parent))).toMatchObject({
      partial: true,
      organizations: [{ access: [byConsent([given], reading("identifier,active,name", "service_delivery"))] }],
    });
    expect(await failureOf(ask(await signIn(server, stranger)))).toMatchObject({ reason: "NOT_FOUND" });
    expect(await failureOf(ask(partner))).toMatchObject({ reason: "NOT_PERMITTED" });
  });
});
