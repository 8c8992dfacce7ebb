import { addController, addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();

async function setUp() {
  const [partner, person] = [await addPartner(server), await addPerson(server)];
  await giveConsent(server, person, partner);
  return { partner, person };
}

describe("a check on a partner's behalf", () => {
  test("never falls back to the controller's own access when the token or id is empty", async () => {
    const [controller, person] = [await addController(server), await addPerson(server)];
    expect((await check(controller, person)).decision).toBe("DECISION_ALLOW");
    expect((await check(controller, person, { accessToken: "" })).reason).toBe("REASON_CLIENT_NOT_PERMITTED");
    expect((await failureOf(check(controller, person, { clientId: "" }))).metadata.field).toBe("client_id");
  });

  test("by client id is the partner's answer, and the entry says who asked", async () => {
    const { partner, person } = await setUp();
    const access = await check(server.admin, person, { clientId: partner.clientId });
    expect(access).toEqual({ ...(await check(partner, person)), position: access.position });
    expect((await partner.getEntry({ position: access.position })).entry).toMatchObject({
      clientId: partner.clientId,
      actor: { clientId: "admin" },
    });
  });

  test("by token ends when the token does, and is denied once that is revoked", async () => {
    const { partner, person } = await setUp();
    const shown = { accessToken: partner.token };
    const access = await check(server.admin, person, shown);
    expect(access.decision).toBe("DECISION_ALLOW");
    expect(Date.parse(access.expireTime)).toBeLessThanOrEqual(Date.now() + 3_600_000);
    await server.admin.rotateClientSecret({ id: partner.clientId, revokeTokens: true });
    expect(await check(server.admin, person, shown)).toMatchObject({
      decision: "DECISION_DENY",
      reason: "REASON_CLIENT_NOT_PERMITTED",
    });
  });

  test("is for controllers only", async () => {
    const { partner, person } = await setUp();
    const other = await addPartner(server);
    for (const behalf of [{ clientId: partner.clientId }, { accessToken: partner.token }]) {
      expect((await failureOf(check(other, person, behalf))).reason).toBe("NOT_PERMITTED");
    }
  });
});

test("a batch answers in order, and one bad check does not fail the rest", async () => {
  const { partner, person } = await setUp();
  const subjects = [person.subject, "not a subject", "urn:example:id|nobody", person.id];
  const { results } = await partner.batchCheckAccess({
    checks: subjects.map((subject) => ({ subject, resourceType: "individual" })),
  });
  expect(results).toMatchObject([
    { access: { reason: "REASON_CONSENT" } },
    { error: { reason: "INVALID_FIELD", metadata: { field: "checks[1].subject" } } },
    { access: { reason: "REASON_UNKNOWN_SUBJECT" } },
    { access: { reason: "REASON_CONSENT" } },
  ]);
  expect(new Set(results.flatMap(({ access }) => access?.position ?? [])).size).toBe(3);
});

test("a consent whose status is unknown gives no access, and cannot be renewed into one that does", async () => {
  const { partner, person } = await setUp();
  const [id] = (await check(partner, person)).consentIds;
  await server.sql(`alter table consents drop constraint consents_status_check;
    update consents set status = 'suspended' where id = '${id}';
    update subjects set version = version + 1 where id = '${person.id}'`);

  const denied = { decision: "DECISION_DENY", reason: "REASON_REVOKED" };
  // The second answer comes from the node's cache.
  expect([await check(partner, person), await check(partner, person)]).toMatchObject([denied, denied]);
  const request = { subject: person.id, clientId: partner.clientId, resourceType: "individual" };
  expect((await server.admin.explainAccess(request)).access).toMatchObject(denied);
  expect((await server.admin.getConsent({ id })).consent.state).toBe("CONSENT_STATE_REVOKED");
  const renewal = server.admin.renewConsent({ id, evidence: { reference: "form 2" } });
  expect((await failureOf(renewal)).code).toBe("failed_precondition");
});
