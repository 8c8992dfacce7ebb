import { addAgreement, consentUnder } from "../agreements/helpers.ts";
import { heard } from "../guarantees/streams.ts";
import { addPartner, addPerson, check, dayMs, giveConsent, inDays, permission, signIn } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const evidence = { reference: "form 2" };
const lapsed = { givenTime: inDays(-30), expireTime: inDays(-10) };
const ending = { givenTime: inDays(-30), expireTime: inDays(10) };
const refusal = { state: "CONSENT_STATE_REFUSED" };
const renew = ({ id }, fields = {}, caller = server.admin) => caller.renewConsent({ id, evidence, ...fields });
const invalidate = ({ id }, fields = {}) => server.admin.invalidateConsent({ id, reason: "Wrong person", ...fields });
const idsOf = ({ consents = [] }) => consents.map(({ id }) => id);

async function setUp(fields = ending) {
  const [partner, person] = [await addPartner(server), await addPerson(server)];
  return { partner, person, consent: await giveConsent(server, person, partner, fields) };
}

describe("RenewConsent", () => {
  test("makes a revision with a new end and fresh evidence, and tells the recipient", async () => {
    const { partner, person, consent } = await setUp({ ...ending, evidence: { description: "form 1" } });
    const expireTime = inDays(200);
    const { consent: renewed, position } = await renew(consent, { expireTime, etag: consent.etag });
    expect(renewed).toMatchObject({
      revision: 2,
      effectiveTime: consent.effectiveTime,
      permissions: consent.permissions,
    });
    expect([renewed.evidence, renewed.renewal.actor]).toEqual([evidence, { clientId: "admin" }]);
    expect(Date.parse((await check(partner, person)).expireTime)).toBe(Date.parse(expireTime));
    expect(await heard(partner, String(position - 1), position)).toMatchObject([
      { type: "EVENT_TYPE_CONSENT_RENEWED", consentId: consent.id },
    ]);
  });

  test("restores an expired consent for 365 days, and does not claim the gap", async () => {
    const { partner, person, consent } = await setUp(lapsed);
    expect((await check(partner, person)).reason).toBe("REASON_EXPIRED");
    const renewed = (await renew(consent, { givenTime: inDays(-2) })).consent;
    expect(renewed.effectiveTime).toBe(renewed.givenTime);
    expect(Date.parse(renewed.expireTime) - Date.parse(renewed.givenTime)).toBe(365 * dayMs);
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
  });

  test("leaves no gap when the form was signed in time and entered late", async () => {
    const { consent } = await setUp(lapsed);
    expect((await renew(consent, { givenTime: inDays(-11) })).consent.effectiveTime).toBe(consent.effectiveTime);
  });

  test.each([
    ["evidence", { evidence: undefined }],
    ["evidence", { evidence: { userAgent: "x" } }],
    ["expire_time", { expireTime: inDays(5) }],
    ["given_time", { givenTime: inDays(1) }],
    ["given_time", { givenTime: inDays(-31) }],
  ])("refuses a bad %s", async (field, fields) => {
    const failure = await failureOf(renew((await setUp()).consent, fields));
    expect(failure).toMatchObject({ code: "invalid_argument", metadata: { field } });
  });

  test.each([
    ["scheduled", { effectiveTime: inDays(1) }, () => {}],
    ["refused", refusal, () => {}],
    ["revoked", ending, ({ id }) => server.admin.revokeConsent({ id })],
    ["invalidated", ending, invalidate],
  ])("names the state of one that is %s", async (state, fields, change) => {
    const { consent } = await setUp(fields);
    await change(consent);
    expect(await failureOf(renew(consent))).toMatchObject({
      code: "failed_precondition",
      metadata: { state },
      message: expect.stringContaining(state),
    });
  });

  test("cannot undo a later refusal or withdrawal, unless that was recorded in error", async () => {
    const { partner, person, consent } = await setUp(lapsed);
    const no = await giveConsent(server, person, partner, { ...refusal, givenTime: inDays(-5) });
    expect((await failureOf(renew(consent))).reason).toBe("CONSENT_WITHDRAWN");
    expect((await check(partner, person)).reason).toBe("REASON_REFUSED");
    await invalidate(no);
    await renew(consent, { givenTime: inDays(-1) });
    const byType = await giveConsent(server, person, partner, { organizationTypes: ["ngo"] });
    await server.admin.revokeConsent({ id: byType.id });
    expect((await failureOf(renew(consent))).reason).toBe("CONSENT_WITHDRAWN");
  });

  test("succeeds for just those consents that a list calls renewable", async () => {
    const { partner, person, consent } = await setUp(lapsed);
    const give = (fields) => giveConsent(server, person, partner, fields);
    const research = { permissions: [permission({ purposes: ["research"] })] };
    await give({ ...ending, ...research });
    await give({ ...refusal, ...research });
    await give({ effectiveTime: inDays(1) });
    const [open, closed] = [await addAgreement(server, partner), await addAgreement(server, partner)];
    const agreed = await consentUnder(server.admin, person, open.agreement, { givenTime: inDays(-5) });
    await consentUnder(server.admin, person, closed.agreement, { givenTime: inDays(-5) });
    await server.admin.updateAgreement({ agreement: { id: closed.agreement.id, active: false }, updateMask: "active" });

    const list = (caller) => caller.listConsents({ subject: person.id, checkRenewable: true });
    const { consents, renewableIds } = await list(server.admin);
    expect(renewableIds).toEqual([agreed.id, consent.id]);
    const outcomes = await Promise.allSettled(consents.map((one) => renew(one)));
    expect(idsOf({ consents }).filter((_, i) => outcomes[i].status === "fulfilled")).toEqual(renewableIds);
    expect((await list(partner)).renewableIds).toBeUndefined();
    await server.admin.eraseIndividual({ subject: person.id });
    const erased = await server.admin.listConsents({ organizationId: partner.organizationId, checkRenewable: true });
    expect([idsOf(erased).includes(consent.id), erased.renewableIds]).toEqual([true, undefined]);
  });

  test("cannot pass the limit on live consents, but extends one that is within it", async () => {
    const { partner, person, consent } = await setUp(lapsed);
    const live = await giveConsent(server, person, partner, ending);
    await server.sql(
      `insert into consents (id, subject_id, recipients, status, start_time, end_time, expire_time, terms, body)
       select copy, subject_id, recipients, status, start_time, end_time, expire_time, terms, body || jsonb_build_object('id', copy)
       from consents, (select gen_random_uuid() copy from generate_series(1, 999)) copies where id = $1`,
      [live.id],
    );
    expect((await failureOf(renew(consent))).reason).toBe("QUOTA_EXCEEDED");
    expect((await renew(live)).consent.revision).toBe(2);
  });

  test("stays within the days of the agreement's revision that was pinned", async () => {
    const [partner, person] = [await addPartner(server), await addPerson(server)];
    const offer = { purpose: "Food parcels", organizationIds: [partner.organizationId], permissions: [permission()] };
    const { agreement } = await server.admin.createAgreement({ agreement: { ...offer, validityDays: 30 } });
    const consent = await giveConsent(server, person, partner, { agreementId: agreement.id, givenTime: inDays(-20) });
    await server.admin.updateAgreement({ agreement: { id: agreement.id, validityDays: 90 } });
    expect((await failureOf(renew(consent, { expireTime: inDays(31) }))).message).toMatch(/at most 30 days/);
    const renewed = (await renew(consent)).consent;
    expect(Date.parse(renewed.expireTime) - Date.parse(renewed.givenTime)).toBe(30 * dayMs);
  });

  test("takes effect once for one request_id, and refuses a stale etag", async () => {
    const { consent } = await setUp();
    const replies = await Promise.all([1, 2, 3].map(() => renew(consent, { requestId: "renewal-1" })));
    for (const reply of replies)
      expect(reply).toEqual({ ...replies[0], consent: { ...replies[0].consent, revision: 2 } });
    expect((await failureOf(renew(consent, { etag: consent.etag, expireTime: inDays(500) }))).code).toBe("aborted");
  });

  test("is open to the subject, and to no stranger or partner", async () => {
    const { partner, person, consent } = await setUp();
    expect((await failureOf(renew(consent, {}, partner))).reason).toBe("NOT_PERMITTED");
    expect((await failureOf(renew(consent, {}, await signIn(server, await addPerson(server))))).code).toBe("not_found");
    const own = await renew(consent, { evidence: undefined }, await signIn(server, person));
    expect(own.consent.renewal.actor).toEqual({ subject: true });
  });

  test("keeps its evidence from the partner that first recorded the consent", async () => {
    const { partner, person } = await setUp();
    const terms = { subject: person.subject, organizationIds: [partner.organizationId], permissions: [permission()] };
    const { consent } = await partner.createConsent({ consent: { ...terms, ...ending } });
    await renew(consent, { evidence: { description: "marker" } });
    expect(JSON.stringify(await partner.getConsent({ id: consent.id }))).not.toMatch(/marker|admin/);
  });
});

describe("InvalidateConsent", () => {
  test("makes a consent count for nothing, and is not a withdrawal", async () => {
    const { partner, person, consent } = await setUp();
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
    const { consent: ended, position } = await invalidate(consent);
    expect(ended).toMatchObject({ state: "CONSENT_STATE_INVALIDATED", invalidation: { reason: "Wrong person" } });
    expect((await check(partner, person)).reason).toBe("REASON_NO_CONSENT");
    expect(await heard(partner, String(position - 1), position)).toMatchObject([
      { type: "EVENT_TYPE_CONSENT_INVALIDATED" },
    ]);
    expect(idsOf(await partner.listConsents({ state: "CONSENT_STATE_INVALIDATED" }))).toEqual([consent.id]);
    expect((await giveConsent(server, person, partner, ending)).state).toBe("CONSENT_STATE_ACTIVE");
  });

  test("needs a reason and a current etag, and happens once", async () => {
    const { consent } = await setUp();
    expect((await failureOf(invalidate(consent, { reason: "" }))).metadata.field).toBe("reason");
    expect((await failureOf(invalidate(consent, { etag: '"9"' }))).code).toBe("aborted");
    const first = await invalidate(consent, { requestId: "error-1" });
    expect(await invalidate(consent, { requestId: "error-1" })).toEqual(first);
    expect(await failureOf(invalidate(consent))).toMatchObject({
      code: "failed_precondition",
      metadata: { state: "invalidated" },
    });
  });

  test("of a revoked consent does not open the way to late paperwork", async () => {
    const { partner, person, consent } = await setUp();
    await server.admin.revokeConsent({ id: consent.id });
    await invalidate(consent);
    expect((await failureOf(giveConsent(server, person, partner, ending))).reason).toBe("CONSENT_WITHDRAWN");
  });

  test("of a refusal does not tell the partner who refused", async () => {
    const { partner, person, consent } = await setUp(refusal);
    const { position } = await invalidate(consent);
    const told = [await heard(partner, "0", position), await partner.getConsent({ id: consent.id })];
    expect(JSON.stringify(told)).toContain(consent.id);
    expect(JSON.stringify(told)).not.toContain(person.id);
  });
});

describe("a delegate", () => {
  test.each(["PARENT", "GUARDIAN", "ATTORNEY", "REPRESENTATIVE"])(
    "who is a %s reads and revokes that consent alone",
    async (name) => {
      const adult = await addPerson(server);
      const delegate = { relationship: `RELATIONSHIP_${name}`, subject: adult.subject, evidence };
      const { partner, person, consent } = await setUp({ ...ending, delegate });
      const other = await giveConsent(server, person, partner, lapsed);
      const signedIn = await signIn(server, adult);
      expect((await signedIn.getConsent({ id: consent.id })).consent.delegate).toEqual({
        ...delegate,
        subject: adult.id,
      });
      expect(idsOf(await signedIn.listConsents())).toEqual([consent.id]);
      expect((await failureOf(signedIn.revokeConsent({ id: other.id }))).code).toBe("not_found");
      expect((await failureOf(renew(consent, {}, signedIn))).reason).toBe("NOT_PERMITTED");
      expect((await check(signedIn, person)).decision).toBe("DECISION_DENY");
      await signedIn.revokeConsent({ id: consent.id });
      expect((await check(partner, person)).reason).toBe("REASON_REVOKED");
    },
  );

  test("needs evidence of their authority", async () => {
    const failure = await failureOf(setUp({ delegate: { relationship: "RELATIONSHIP_PARENT", name: "Bo Example" } }));
    expect(failure.metadata.field).toBe("consent.delegate.evidence");
  });

  test("loses the consent when a renewal names another", async () => {
    const [first, second] = [await addPerson(server), await addPerson(server)];
    const as = ({ subject }) => ({ relationship: "RELATIONSHIP_GUARDIAN", subject, evidence });
    const { consent } = await setUp({ ...ending, delegate: as(first) });
    expect((await renew(consent, { delegate: as(second) })).consent.delegate.subject).toBe(second.id);
    expect(idsOf(await (await signIn(server, first)).listConsents())).toEqual([]);
    expect(idsOf(await (await signIn(server, second)).listConsents())).toEqual([consent.id]);
  });
});

test.each(["WRITTEN", "VERBAL", "ELECTRONIC", "IMPLIED", "BIOMETRIC"])(
  "a consent is given and renewed as %s",
  async (name) => {
    const collectionMethod = `COLLECTION_METHOD_${name}`;
    const { partner, person, consent } = await setUp({ ...ending, collectionMethod });
    expect(consent.collectionMethod).toBe(collectionMethod);
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
    expect((await renew(consent, { collectionMethod })).consent.collectionMethod).toBe(collectionMethod);
  },
);
