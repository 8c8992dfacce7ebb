import { addPartner, addPerson, check, dayMs, giveConsent, inDays, permission } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const setUp = async () => ({ partner: await addPartner(server), person: await addPerson(server) });
const termsFor = (person, partner, fields = {}) => ({
  subject: person.subject,
  organizationIds: [partner.organizationId],
  permissions: [permission()],
  ...fields,
});

describe("CreateConsent", () => {
  test("locks the scope to fields, and ends after 365 days unless told", async () => {
    const { partner, person } = await setUp();
    const consent = await giveConsent(server, person, partner);
    expect(consent).toMatchObject({
      subject: person.subject,
      subjectId: person.id,
      state: "CONSENT_STATE_ACTIVE",
      permissions: [{ operation: "OPERATION_CONSUME", scope: "basic", grantedMask: "identifier,active,name" }],
      creator: { clientId: "admin" },
      revision: 1,
    });
    expect(Date.parse(consent.expireTime) - Date.parse(consent.effectiveTime)).toBe(365 * dayMs);
    expect((await server.admin.getConsent({ id: consent.id })).consent).toEqual({ ...consent, subject: person.id });
  });

  test.each([
    ["SCHEDULED", { effectiveTime: inDays(1) }, "REASON_NO_CONSENT"],
    ["EXPIRED", { effectiveTime: inDays(-9), expireTime: inDays(-1) }, "REASON_EXPIRED"],
    ["REFUSED", { state: "CONSENT_STATE_REFUSED" }, "REASON_REFUSED"],
  ])("records one that is %s", async (state, fields, reason) => {
    const { partner, person } = await setUp();
    expect((await giveConsent(server, person, partner, fields)).state).toBe(`CONSENT_STATE_${state}`);
    expect((await check(partner, person)).reason).toBe(reason);
  });

  test("ignores output-only fields, so a caller cannot widen the locked mask or choose the id", async () => {
    const { partner, person } = await setUp();
    const id = "00000000-0000-4000-8000-000000000000";
    const permissions = [permission({ grantedMask: "telecom" })];
    const consent = await giveConsent(server, person, partner, { id, permissions, creator: { subject: true } });
    expect(consent.id).not.toBe(id);
    expect(consent.creator).toEqual({ clientId: "admin" });
    expect((await check(partner, person)).allowedMask).toBe("identifier,active,name");
  });

  test("takes effect once for parallel retries with one request_id", async () => {
    const { partner, person } = await setUp();
    const request = { consent: termsFor(person, partner), requestId: "form-17" };
    const replies = await Promise.all([1, 2, 3, 4].map(() => server.admin.createConsent(request)));
    for (const reply of replies) expect(reply).toEqual(replies[0]);
    expect((await server.admin.listConsents({ subject: person.id })).consents).toHaveLength(1);
    const other = { ...request, consent: termsFor(person, partner, { usageStatement: "Something else" }) };
    expect((await failureOf(server.admin.createConsent(other))).reason).toBe("REQUEST_ID_REUSED");
  });
});

describe("a partner that records a consent", () => {
  test("may name only itself", async () => {
    const { partner, person } = await setUp();
    const other = await addPartner(server);
    for (const recipients of [
      { organizationIds: [other.organizationId] },
      { organizationIds: [partner.organizationId, other.organizationId] },
      { organizationIds: [], organizationTypes: ["ngo"] },
    ]) {
      const failure = await failureOf(partner.createConsent({ consent: termsFor(person, partner, recipients) }));
      expect(failure.reason).toBe("NOT_PERMITTED");
    }
    await partner.createConsent({ consent: termsFor(person, partner) });
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
  });

  test("cannot overrule a withdrawal, though it can follow one that it gave up", async () => {
    const { partner, person } = await setUp();
    const record = async () => (await partner.createConsent({ consent: termsFor(person, partner) })).consent;
    await partner.revokeConsent({ id: (await record()).id });
    await server.admin.revokeConsent({ id: (await record()).id });
    expect(await failureOf(record())).toMatchObject({ code: "failed_precondition", reason: "CONSENT_WITHDRAWN" });
    expect((await check(partner, person)).reason).toBe("REASON_REVOKED");
  });
});

describe("late paperwork", () => {
  test("cannot undo a withdrawal, by name or by type, but a later consent can follow it", async () => {
    const { partner, person } = await setUp();
    await server.admin.revokeConsent({ id: (await giveConsent(server, person, partner)).id });
    for (const recipients of [{}, { organizationTypes: ["ngo"] }]) {
      const failure = await failureOf(giveConsent(server, person, partner, { ...recipients, givenTime: inDays(-1) }));
      expect(failure).toMatchObject({ reason: "CONSENT_WITHDRAWN", metadata: { field: "consent.given_time" } });
    }
    expect((await check(partner, person)).reason).toBe("REASON_REVOKED");
    await giveConsent(server, person, partner);
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
  });

  test("is accepted for another purpose or recipient than the one refused", async () => {
    const { partner, person } = await setUp();
    await giveConsent(server, person, partner, { state: "CONSENT_STATE_REFUSED" });
    const givenTime = inDays(-1);
    expect((await failureOf(giveConsent(server, person, partner, { givenTime }))).reason).toBe("CONSENT_WITHDRAWN");
    for (const fields of [{ permissions: [permission({ purposes: ["research"] })] }, { organizationTypes: ["un"] }]) {
      expect((await giveConsent(server, person, partner, { givenTime, ...fields })).state).toBe("CONSENT_STATE_ACTIVE");
    }
  });
});
