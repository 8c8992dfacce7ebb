import { hash, randomUUID } from "node:crypto";
import {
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
} from "../support/fixtures.ts";
import { getToken, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer();
const lapsed = { givenTime: inDays(-9), expireTime: inDays(-1) };
const terms = (fields) => ({ permissions: [permission(fields)] });
const setUp = async (client = {}) => ({ partner: await addPartner(server, client), person: await addPerson(server) });
const explain = (partner, person, fields = {}, caller = server.admin) =>
  caller.explainAccess({ subject: person.subject, clientId: partner.clientId, resourceType: "individual", ...fields });

describe("ExplainAccess", () => {
  test.each([
    ["GRANTS", 4, {}, {}, /^Allowed/],
    ["OTHER_FIELDS", 4, {}, { requestedMask: "telecom" }, /covers none.*Withheld: telecom/],
    ["EXPIRED", 5, lapsed, {}, /has expired/],
    ["REFUSED", 5, { state: "CONSENT_STATE_REFUSED" }, {}, /said no/],
    ["OTHER_PURPOSE", 6, terms({ purposes: ["research"] }), {}, /for another purpose/],
    ["OTHER_PURPOSE", 7, { ...lapsed, ...terms({ purposes: ["research"] }) }, {}, /no consent for this purpose/],
    ["OTHER_DATA", 8, {}, { operation: "OPERATION_PROVIDE" }, /another way of using/],
    ["OTHER_RECIPIENT", 9, { organizationTypes: ["un"] }, {}, /No consent/],
    ["NOT_STARTED", 9, { effectiveTime: inDays(1) }, {}, /No consent/],
  ])("gives %s under row %i, and the answer that CheckAccess gives", async (verdict, row, given, asked, words) => {
    const { partner, person } = await setUp();
    const { id } = await giveConsent(server, person, partner, given);
    const reply = await explain(partner, person, asked);
    expect(reply).toMatchObject({ row, consents: [{ consentId: id, verdict: `VERDICT_${verdict}` }] });
    expect(reply.summary).toMatch(words);
    expect(reply.access).toEqual({ ...(await check(partner, person, asked)), position: undefined });
  });

  test("names the restrictions that take fields away, to a controller and to the subject", async () => {
    const { partner, person } = await setUp();
    const [stranger, ministry] = [await addPartner(server), await addPartner(server, legalBasis())];
    const old = await giveConsent(server, person, partner, terms({ scope: "contact" }));
    await restrict(server.admin, person, { purposes: ["research"] });
    const restrictionIds = [(await restrict(server.admin, person)).id];
    const reply = await explain(partner, person);
    const verdict = { consentId: old.id, verdict: "VERDICT_RESTRICTED", restrictionIds };
    expect(reply).toMatchObject({
      restrictionIds,
      consents: [verdict],
      summary: "Refused. A restriction stops this access.",
    });
    expect(reply.consents[0]).not.toHaveProperty("grantedMask");
    expect(await explain(partner, person, {}, await signIn(server, person))).toEqual(reply);

    await giveConsent(server, person, partner);
    expect(await explain(partner, person)).toMatchObject({ restrictionIds, access: { decision: "DECISION_ALLOW" } });
    expect(await explain(partner, person, { requestedMask: "name" })).not.toHaveProperty("restrictionIds");
    expect(await explain(ministry, person)).not.toHaveProperty("restrictionIds");

    const block = await restrict(server.admin, person, { kind: "RESTRICTION_KIND_DISPUTED" });
    expect((await explain(ministry, person)).restrictionIds).toEqual([block.id]);
    expect(await explain(stranger, person)).not.toHaveProperty("restrictionIds");
    expect((await failureOf(explain(partner, person, {}, partner))).code).toBe("permission_denied");
  });

  test("names the API scopes for lack of which the client's own calls fail", async () => {
    const { partner, person } = await setUp({ scopes: ["access:check", "registry:write"] });
    await giveConsent(server, person, partner);
    await expect(partner.getIndividual({ subject: person.subject })).rejects.toMatchObject({
      code: "permission_denied",
    });
    const reply = await explain(partner, person);
    expect(reply).toMatchObject({ missingScopes: ["registry:read"], access: { decision: "DECISION_ALLOW" } });
    expect(reply.summary).toMatch(/^The client lacks the registry:read scope/);
    expect((await explain(partner, person, { operation: "OPERATION_PROVIDE" })).missingScopes).toBeUndefined();

    const { clientId, clientSecret } = await addPartner(server);
    const accessToken = await getToken(server, { clientId, clientSecret }, { scope: "registry:read" });
    expect((await explain({}, person, { accessToken })).missingScopes).toEqual(["access:check"]);
  });

  test("tells of a legal basis that has ended, what it would allow, and what lies outside the ceiling", async () => {
    const { partner, person } = await setUp(legalBasis([{ resourceType: "individual", fields: "name,gender" }]));
    await giveConsent(server, person, partner);
    const asked = { requestedMask: "name,gender,telecom" };
    expect((await explain(partner, person, asked)).expiredLegalBasis).toBeUndefined();
    const client = { id: partner.clientId, legalBasisExpireTime: inDays(-1) };
    await server.admin.updateClient({ client, updateMask: "legalBasisExpireTime" });
    const reply = await explain(partner, person, asked);
    expect(reply).toMatchObject({ row: 4, expiredLegalBasis: { lostMask: "gender" }, outsideCeilingMask: "telecom" });
    expect(Date.parse(reply.expiredLegalBasis.expireTime)).toBe(Date.parse(client.legalBasisExpireTime));
    expect(reply.summary).toMatch(/legal basis has ended/);
  });

  test("takes an empty client or token as CheckAccess does, and never for the caller's own", async () => {
    const person = await addPerson(server);
    expect((await explain({}, person, { accessToken: "" })).obstacles).toEqual(["OBSTACLE_TOKEN_NOT_LIVE"]);
    for (const caller of [server.admin, await signIn(server, person)]) {
      const failure = await failureOf(explain({ clientId: "" }, person, {}, caller));
      expect(failure).toMatchObject({ reason: "INVALID_FIELD", metadata: { field: "client_id" } });
    }
  });

  test("shows 1,000 consents at most, keeps the one that decided, and counts the rest", async () => {
    const { partner, person } = await setUp();
    const { id } = await giveConsent(server, person, partner);
    const rows = Array.from({ length: 1000 }, (_, i) => ({
      consent: { subject: person.subject, organizationTypes: ["un"], ...terms(), ...lapsed, usageStatement: `${i}` },
    }));
    await server.admin.importConsents({ rows });
    const { consents, omittedConsentCount } = await explain(partner, person);
    expect([consents.length, consents[0].consentId, omittedConsentCount]).toEqual([1000, id, 1]);
  });

  test("puts the consent that decided first", async () => {
    const { partner, person } = await setUp();
    const give = (fields) => giveConsent(server, person, partner, fields);
    const [old, revoked, wrong] = [await give(lapsed), await give(), await give()];
    await server.admin.revokeConsent({ id: revoked.id });
    await server.admin.invalidateConsent({ id: wrong.id, reason: "Wrong person" });
    const { consents } = await explain(partner, person);
    expect(consents.map(({ consentId, verdict, decisive }) => [consentId, verdict, decisive])).toEqual([
      [revoked.id, "VERDICT_REVOKED", true],
      [wrong.id, "VERDICT_INVALIDATED", undefined],
      [old.id, "VERDICT_EXPIRED", undefined],
    ]);
  });

  test("tells the consent that a token is bound to from the others", async () => {
    const { partner, person } = await setUp();
    const [bound, other] = [await giveConsent(server, person, partner), await giveConsent(server, person, partner)];
    const accessToken = `cdt_${randomUUID()}`;
    await server.sql(
      "insert into tokens (id, hash, client_id, scopes, subject_id, consent_id, expire_time) values ($1, $2, $3, '{}', $4, $5, $6)",
      [randomUUID(), hash("sha256", accessToken, "base64url"), partner.clientId, person.id, bound.id, inDays(1)],
    );
    expect((await explain({}, person, { accessToken })).consents).toMatchObject([
      { consentId: bound.id, verdict: "VERDICT_GRANTS" },
      { consentId: other.id, verdict: "VERDICT_OTHER_TOKEN" },
    ]);
  });

  test("says what is wrong with the client, when no consent could help", async () => {
    const { partner, person } = await setUp({ permissions: [permission()] });
    await giveConsent(server, person, partner, terms({ purposes: ["research"] }));
    expect(await explain(partner, person, { purpose: "research" })).toMatchObject({
      row: 1,
      obstacles: ["OBSTACLE_PURPOSE_NOT_PERMITTED", "OBSTACLE_OUTSIDE_CEILING"],
      consents: [{ verdict: "VERDICT_NOT_CONSULTED" }],
    });
    await server.admin.updateClient({ client: { id: partner.clientId, disabled: true }, updateMask: "disabled" });
    expect((await explain(partner, person)).obstacles).toEqual(["OBSTACLE_CLIENT_DISABLED"]);
    expect((await explain({}, person, { accessToken: partner.token })).obstacles).toEqual(["OBSTACLE_TOKEN_NOT_LIVE"]);
  });

  test("tells a field that the ceiling holds back from one without consent", async () => {
    const { partner, person } = await setUp({ permissions: [permission()] });
    await giveConsent(server, person, partner, terms({ scope: "demographic" }));
    expect(await explain(partner, person, { requestedMask: "name,gender,photo" })).toMatchObject({
      access: { allowedMask: "name", withheldMask: "gender,photo" },
      beyondCeilingMask: "gender",
    });
  });

  test("explains a legal basis and an unknown subject", async () => {
    const { partner, person } = await setUp(legalBasis());
    expect(await explain(partner, person)).toMatchObject({ row: 3, summary: expect.stringContaining("legal basis") });
    expect((await explain(partner, { subject: "urn:example:id|nobody" })).row).toBe(2);
  });

  test("shows what a consent would allow, and stores nothing", async () => {
    const { partner, person } = await setUp();
    const before = await server.admin.listEntries({ subject: person.id });
    const proposedConsent = { organizationTypes: ["ngo"], ...terms({ scope: "", fields: "telecom" }) };
    expect(await explain(partner, {}, { proposedConsent }, await signIn(server, person))).toMatchObject({
      access: { decision: "DECISION_ALLOW", allowedMask: "telecom" },
      consents: [{ consentId: "proposed", verdict: "VERDICT_GRANTS", decisive: true, grantedMask: "telecom" }],
    });
    expect(await server.admin.listEntries({ subject: person.id })).toEqual(before);
    expect((await check(partner, person)).reason).toBe("REASON_NO_CONSENT");
    const failure = await failureOf(explain(partner, person, { proposedConsent: { organizationTypes: ["ngo"] } }));
    expect(failure.metadata.field).toBe("proposed_consent.permissions");
  });

  test("shows what agreeing to an agreement would allow", async () => {
    const { partner, person } = await setUp();
    const offer = { purpose: "Food parcels", organizationIds: [partner.organizationId], permissions: [permission()] };
    const { agreement } = await server.admin.createAgreement({ agreement: { ...offer, validityDays: 30 } });
    const { access } = await explain(partner, person, { proposedConsent: { agreementId: agreement.id } });
    expect(access).toMatchObject({ decision: "DECISION_ALLOW", scope: "basic" });
  });

  test("answers a subject about their own data only, and no partner", async () => {
    const { partner, person } = await setUp();
    const own = await signIn(server, person);
    expect((await explain({}, person, {}, own)).access.reason).toBe("REASON_SELF");
    const hidden = await failureOf(explain(partner, await addPerson(server), {}, own));
    const absent = await failureOf(explain(partner, { subject: "urn:example:id|nobody" }, {}, own));
    expect([hidden.code, hidden.message]).toEqual(["not_found", absent.message]);
    expect((await failureOf(explain({}, person, { accessToken: partner.token }, own))).reason).toBe("NOT_PERMITTED");
    expect((await failureOf(explain(partner, person, {}, partner))).reason).toBe("NOT_PERMITTED");
  });
});

describe("GetConsentSummary, in the situations that OpenSPP describes", () => {
  const summaryOf = async ({ subject }, caller = server.admin) => (await caller.getConsentSummary({ subject })).summary;

  test("combines the types, recipients and purposes of active consents, and decides nothing", async () => {
    const { partner, person } = await setUp();
    const named = await addPartner(server, { type: "private" });
    const give = (fields) => giveConsent(server, person, named, fields);
    const active = [
      await give({ organizationTypes: ["ngo"], ...terms({ purposes: ["research"] }), expireTime: inDays(3) }),
      await give({ organizationTypes: ["un", "government"] }),
      await give(),
    ];
    for (const fields of [lapsed, { effectiveTime: inDays(1) }, { state: "CONSENT_STATE_REFUSED" }]) {
      await give({ ...fields, organizationTypes: ["ingo"], ...terms({ purposes: ["audit"] }) });
    }
    expect(await summaryOf(person)).toMatchObject({
      organizationTypes: ["government", "ngo", "un"],
      organizationIds: [named.organizationId],
      purposes: ["research", "service_delivery"],
      consentIds: active.map(({ id }) => id).sort(),
      nextExpireTime: active[0].expireTime,
    });
    expect((await check(partner, person)).reason).toBe("REASON_PURPOSE_MISMATCH");
  });

  test("follows a consent as it is recorded, expires, is renewed and is withdrawn", async () => {
    const { partner, person } = await setUp();
    const subjectId = person.id;
    expect(await summaryOf(person)).toEqual({ subjectId });
    const { id, expireTime } = await giveConsent(server, person, partner, { expireTime: inMs(600) });
    await eventually(async () => expect(await summaryOf(person)).toEqual({ subjectId, updateTime: expireTime }));
    const { consent } = await server.admin.renewConsent({ id, evidence: { reference: "form 2" } });
    expect(await summaryOf(person)).toMatchObject({ consentIds: [id], updateTime: consent.renewal.time });
    const { revocation } = (await server.admin.revokeConsent({ id })).consent;
    expect(await summaryOf(person)).toEqual({ subjectId, updateTime: revocation.time });
  });

  test("is for controllers and the subject", async () => {
    const { partner, person } = await setUp();
    const own = await signIn(server, person);
    expect(await summaryOf({}, own)).toEqual({ subjectId: person.id });
    expect((await failureOf(summaryOf(await addPerson(server), own))).code).toBe("not_found");
    expect((await failureOf(summaryOf(person, partner))).reason).toBe("NOT_PERMITTED");
    expect((await failureOf(summaryOf({ subject: "urn:example:id|nobody" }))).code).toBe("not_found");
  });
});
