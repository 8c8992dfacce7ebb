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
  signIn,
} from "../support/fixtures.ts";
import { addApp, boundToken } from "../support/oauth.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer();
const replay = ({ position }) => server.admin.replayDecision({ position });
const resultOf = async (access) => (await replay(access)).result.replace("REPLAY_RESULT_", "");
const disable = ({ clientId: id }) =>
  server.admin.updateClient({ client: { id, disabled: true }, updateMask: "disabled" });

async function setUp(fields = {}) {
  const [partner, person] = [await addApp(server), await addPerson(server)];
  return { partner, person, consent: await giveConsent(server, person, partner, fields) };
}

/** Each answer has the reason that goes with it, and replays as right. */
async function expectRight(cases) {
  for (const [access, reason] of cases) {
    expect(access.reason).toBe(`REASON_${reason}`);
    const replayed = await replay(access);
    expect(replayed).toMatchObject({ result: "REPLAY_RESULT_RIGHT", access: { reason: access.reason } });
    expect(replayed.access.allowedMask).toBe(access.allowedMask);
  }
}

const tamper = ({ position }, assignment) =>
  server.sql(`begin; alter table ledger disable trigger user;
    update ledger set ${assignment} where position = ${position}; alter table ledger enable trigger user; commit`);

describe("a decision replays as right", () => {
  test("at each stage of a consent's life, whatever came after", async () => {
    const [partner, person] = [await addPartner(server), await addPerson(server)];
    const cases = [[await check(partner, person), "NO_CONSENT"]];
    const { id } = await giveConsent(server, person, partner, { expireTime: inMs(1500) });
    cases.push([await check(partner, person, { requestedMask: "name.given,birthDate" }), "CONSENT"]);
    await eventually(async () => expect((await check(partner, person)).reason).toBe("REASON_EXPIRED"));
    cases.push([await check(partner, person), "EXPIRED"]);
    await server.admin.renewConsent({ id, evidence: { reference: "form 2" } });
    cases.push([await check(partner, person), "CONSENT"]);
    cases.push([await check(partner, person, { requestedMask: "extension" }), "SCOPE_MISMATCH"]);
    await server.admin.revokeConsent({ id });
    cases.push([await check(partner, person), "REVOKED"]);
    await server.admin.invalidateConsent({ id, reason: "Wrong person" });
    cases.push([await check(partner, person), "NO_CONSENT"]);
    cases.push([await check(partner, { subject: "urn:example:id|nobody" }), "UNKNOWN_SUBJECT"]);
    await disable(partner);
    await expectRight(cases);
    expect(await replay(cases[3][0])).toMatchObject({ row: 4, consents: [{ consentId: id, revision: 2 }] });
  });

  test("past 16 consents, whether its entry names those that it rests on or all of them", async () => {
    const { partner, person, consent: first } = await setUp({ expireTime: inDays(50) });
    const give = (days, scope) =>
      giveConsent(server, person, partner, { expireTime: inDays(days), permissions: [permission({ scope })] });
    const others = await Promise.all(Array.from({ length: 15 }, (_, i) => give(10 + i, "demographic")));
    const ids = (consents) => consents.map(({ id }) => id).sort();
    expect((await check(partner, person)).consentIds).toEqual(ids([first, ...others]));

    const last = await give(5, "basic");
    const [access, old] = [await check(partner, person), await check(partner, person)];
    expect(access).toMatchObject({ consentIds: ids([first, others.at(-1)]), expireTime: others.at(-1).expireTime });
    expect((await partner.getEntry({ position: access.position })).entry.consentIds).toEqual(access.consentIds);
    await tamper(old, `consent_ids = '{${ids([first, ...others, last])}}'`);
    expect([await resultOf(access), await resultOf(old)]).toEqual(["RIGHT", "RIGHT"]);
    await tamper(old, `consent_ids = '{${ids([first, others[0]])}}'`);
    expect(await resultOf(old)).toBe("WRONG");
  });

  test("for every kind of principal", async () => {
    const { partner, person, consent } = await setUp();
    await giveConsent(server, person, partner, { permissions: [permission({ scope: "full" })] });
    const other = await addPerson(server);
    await giveConsent(server, other, partner);
    const { token: bound } = await boundToken(server, person, partner);
    const issuer = await addController(server, legalBasis([{ resourceType: "individual", scope: "demographic" }]));
    const own = await signIn(server, person);
    const cases = [
      [await check(server.admin, person, { clientId: partner.clientId }), "CONSENT"],
      [await check(server.admin, person, { accessToken: partner.token }), "CONSENT"],
      [await check(server.admin, person, { accessToken: "cdt_unknown" }), "CLIENT_NOT_PERMITTED"],
      [await check(server.admin, person, { accessToken: bound }), "CONSENT"],
      [await check(server.as(bound), person), "CONSENT"],
      [await check(server.as(bound), other), "NO_CONSENT"],
      [await check(own, person), "SELF"],
      [await check(own, other), "CLIENT_NOT_PERMITTED"],
      [await check(await signIn(server, person, { issuer }), person), "SELF"],
      [await check(await signIn(server, person, { issuer: server.admin }), person), "SCOPE_MISMATCH"],
      [(await issuer.getIndividual({ subject: person.id })).access, "LEGAL_BASIS"],
    ];
    await server.admin.revokeConsent({ id: consent.id });
    await disable(issuer);
    await expectRight(cases);
  });

  test("for a write that was allowed and one that was not", async () => {
    const permissions = [{ resourceType: "individual", operation: "OPERATION_PROVIDE", fields: "gender" }];
    const { partner, person } = await setUp({ permissions });
    const write = (fields) =>
      partner.updateIndividual({ subject: person.id, individual: fields, updateMask: Object.keys(fields).join() });
    await write({ gender: "GENDER_MALE" });
    await failureOf(write({ birthDate: "1990-01-01" }));
    const { entries } = await server.admin.listEntries({ subject: person.id, kind: "ENTRY_KIND_DECISION" });
    const [refused, allowed] = entries.filter(({ operation }) => operation === "OPERATION_PROVIDE");
    await expectRight([
      [allowed, "CONSENT"],
      [refused, "SCOPE_MISMATCH"],
    ]);
  });
});

describe("an entry that was tampered with replays as wrong", () => {
  test.each([
    ["decision", "decision = 'DECISION_DENY'"],
    ["reason", "body = replace(body, 'REASON_CONSENT', 'REASON_LEGAL_BASIS')"],
    ["allowed_mask", "body = replace(body, 'identifier,active,name', 'name')"],
    ["consent_ids", "consent_ids = array[gen_random_uuid()]"],
    ["catalog_version", `body = replace(body, '"catalogVersion":"', '"catalogVersion":"99999999999')`],
  ])("in its %s", async (field, assignment) => {
    const { partner, person } = await setUp();
    const access = await check(partner, person);
    await tamper(access, assignment);
    expect(await replay(access)).toMatchObject({ result: "REPLAY_RESULT_WRONG", differences: [field] });
  });

  test("when it copies an allow from before a revocation, version and all", async () => {
    const { partner, person, consent } = await setUp();
    const before = await check(partner, person);
    await server.admin.revokeConsent({ id: consent.id });
    const after = await check(partner, person);
    await tamper(after, `(decision, body) = (select decision, body from ledger where position = ${before.position})`);
    expect(await replay(after)).toMatchObject({
      result: "REPLAY_RESULT_WRONG",
      access: { reason: "REASON_REVOKED" },
      differences: ["decision", "reason", "allowed_mask", "subject_version"],
    });
  });
});

test.each([
  ["altered", "update revisions set snapshot = replace(snapshot, 'service_delivery', 'research') where object_id = $1"],
  ["missing", "delete from revisions where object_id = $1"],
])("a revision that is %s, with no erasure, is reported", async (flag, sql) => {
  const { partner, person, consent } = await setUp();
  const access = await check(partner, person);
  expect(await resultOf(access)).toBe("RIGHT");
  await server.sql(sql, [consent.id]);
  expect(await replay(access)).toMatchObject({ result: "REPLAY_RESULT_HISTORY_DAMAGED", consents: [{ [flag]: true }] });
});

describe("after an erasure", () => {
  test("a decision on a consent that was stripped still replays", async () => {
    const { partner, person } = await setUp({ evidence: { description: "a signed form" } });
    const access = await check(partner, person);
    await server.admin.eraseIndividual({ subject: person.id });
    expect(await replay(access)).toMatchObject({ result: "REPLAY_RESULT_RIGHT", consents: [{ altered: true }] });
    await expectRight([[await check(partner, person), "UNKNOWN_SUBJECT"]]);
  });

  test("a forgotten consent is missed by just the decisions that it may have borne on", async () => {
    const { partner: other, person } = await setUp();
    const partner = await addPartner(server);
    const before = await check(partner, person);
    const offer = { purpose: "Food parcels", organizationIds: [partner.organizationId], permissions: [permission()] };
    const { agreement } = await server.admin.createAgreement({ agreement: { ...offer, forgettable: true } });
    const { id } = await giveConsent(server, person, partner, { agreementId: agreement.id });
    const [relying, unrelated] = [await check(partner, person), await check(other, person)];
    await server.admin.eraseIndividual({ subject: person.id });
    const replayed = await replay(relying);
    expect([replayed.result, replayed.access]).toEqual(["REPLAY_RESULT_ERASED", undefined]);
    expect(replayed.consents.at(-1)).toMatchObject({ consentId: id, missing: true });
    expect([await resultOf(before), await resultOf(unrelated)]).toEqual(["RIGHT", "RIGHT"]);
  });

  test("of a delegate, the change to the consent is not taken for damage", async () => {
    const adult = await addPerson(server);
    const delegate = { relationship: "RELATIONSHIP_PARENT", subject: adult.id, evidence: { reference: "form 1" } };
    const { partner, person } = await setUp({ delegate });
    const access = await check(partner, person);
    await server.admin.eraseIndividual({ subject: adult.id });
    expect(await replay(access)).toMatchObject({ result: "REPLAY_RESULT_RIGHT", consents: [{ altered: true }] });
  });
});

test("only a controller replays, and only a decision", async () => {
  const { partner, person } = await setUp();
  const { position } = await check(partner, person);
  expect((await failureOf(partner.replayDecision({ position }))).reason).toBe("NOT_PERMITTED");
  expect((await failureOf(replay({ position: "1" }))).message).toMatch(/not a decision/);
  expect((await failureOf(replay({ position: "999999" }))).code).toBe("not_found");
});
