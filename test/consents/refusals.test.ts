import { addAgreement } from "../agreements/helpers.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  permission,
  restrict,
  signIn,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { ask } from "./requests/helpers.ts";

const server = useServer();
const purposes = ["service_delivery", "research"];
const research = permission({ purposes: ["research"] });
const provide = permission({ operation: "OPERATION_PROVIDE", purposes: [] });

let foodAid: Awaited<ReturnType<typeof addPartner>>;
let shelter: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  [foodAid, shelter] = [await addPartner(server, { purposes }), await addPartner(server, { purposes })];
});

async function addConsenting(permissions = [permission({ purposes })]) {
  const person = await addPerson(server);
  const fields = { organizationTypes: ["ngo"], permissions, givenTime: inDays(-10) };
  return { ...person, consentId: (await giveConsent(server, person, foodAid, fields)).id };
}

const yes = ({ subject }, fields = {}) => ({
  subject,
  organizationIds: [foodAid.organizationId],
  permissions: [research],
  ...fields,
});
const no = (person, fields = {}) => yes(person, { state: "CONSENT_STATE_REFUSED", ...fields });
const restrictionsOf = async ({ subject }) => (await server.admin.listRestrictions({ subject })).restrictions ?? [];

/** The reason of the answer, which must replay as right. */
async function reason(person, fields = {}, partner = foodAid) {
  const answer = await check(partner, person, { purpose: "research", ...fields });
  expect((await server.admin.replayDecision({ position: answer.position })).result).toBe("REPLAY_RESULT_RIGHT");
  return answer.reason.replace("REASON_", "");
}

test("a refusal names what still gives the same thing, and stop_access ends just that", async () => {
  const person = await addConsenting();
  await giveConsent(server, person, foodAid);
  await giveConsent(server, person, shelter, { permissions: [research] });
  const hidden = { organizationTypes: ["government"], permissions: [research] };
  await giveConsent(server, person, foodAid, hidden);
  for (const caller of [server.admin, foodAid]) {
    expect((await caller.createConsent({ consent: no(person) })).remainingConsentIds).toEqual([person.consentId]);
  }
  expect(await reason(person)).toBe("CONSENT");

  const request = { consent: no(person), stopAccess: true, requestId: "stop" };
  const reply = await server.admin.createConsent(request);
  expect(await server.admin.createConsent(request)).toEqual(reply);
  expect(reply.remainingConsentIds ?? []).toEqual([]);
  expect(await restrictionsOf(person)).toMatchObject([
    { id: reply.placedRestrictionIds[0], givenTime: reply.consent.givenTime, resourceTypes: ["individual"] },
  ]);
  expect(await reason(person)).toBe("RESTRICTED");
  expect(await reason(person, { purpose: "service_delivery" })).toBe("CONSENT");
  expect(await reason(person, {}, shelter)).toBe("CONSENT");
});

test("several permissions are covered each by itself, and reading is stopped for providing only if that was given", async () => {
  const id = unique("visit").replace("-", "_");
  await server.admin.createResourceType({ resourceType: { id, fields: [{ name: "note" }] } });
  const visits = (fields) => ({ resourceType: id, scope: "full", ...fields });
  const reader = await addConsenting([permission({ purposes }), visits({ purposes })]);
  const permissions = [research, provide, visits({ purposes: ["service_delivery"] })];
  await server.admin.createConsent({ consent: no(reader, { permissions }), stopAccess: true });
  const uses = ["individual", id].flatMap((resourceType) => purposes.map((purpose) => ({ resourceType, purpose })));
  expect(await Promise.all(uses.map((use) => reason(reader, use)))).toEqual([
    "CONSENT",
    "RESTRICTED",
    "RESTRICTED",
    "CONSENT",
  ]);

  const writer = await addConsenting([provide, visits({ purposes })]);
  await server.admin.createConsent({ consent: no(writer, { permissions: [provide] }), stopAccess: true });
  expect(await reason(writer, { operation: "OPERATION_PROVIDE", purpose: "" })).toBe("RESTRICTED");
  expect(await reason(writer, { resourceType: id })).toBe("CONSENT");
});

test("a subject who rejects a request is told what remains, and can stop it", async () => {
  const person = await addConsenting();
  const me = await signIn(server, person);
  const reject = async (stopAccess) =>
    me.rejectConsentRequest({ id: (await ask(foodAid, person, { permissions: [research] })).id, stopAccess });
  expect((await reject(false)).remainingConsentIds).toEqual([person.consentId]);
  const { placedRestrictionIds } = await reject(true);
  expect(await reason(person)).toBe("RESTRICTED");
  await me.liftRestriction({ id: placedRestrictionIds[0] });
  expect(await reason(person)).toBe("CONSENT");
});

test("stop_access needs a refusal and the right to place a restriction", async () => {
  const person = await addConsenting();
  const clerk = await addController(server, { scopes: ["consent:create"] });
  const [stopAccess, { id }] = [true, await ask(foodAid, person)];
  const failures = await Promise.all([
    failureOf(server.admin.createConsent({ consent: yes(person), stopAccess })),
    failureOf(foodAid.createConsent({ consent: no(person), stopAccess })),
    failureOf(clerk.createConsent({ consent: no(person), stopAccess })),
    failureOf(clerk.rejectConsentRequest({ id, stopAccess })),
    failureOf(clerk.importConsents({ rows: [{ consent: no(person) }], stopAccess })),
  ]);
  expect(failures.map((one) => one.reason)).toEqual([
    "INVALID_FIELD",
    "NOT_PERMITTED",
    ...Array(3).fill("INSUFFICIENT_SCOPE"),
  ]);
  expect((await server.admin.listConsents({ subject: person.subject })).consents).toHaveLength(1);
});

test("a consent that is held back says so, however it is given", async () => {
  const person = await addConsenting();
  const optOut = await restrict(server.admin, person, { organizationIds: [foodAid.organizationId] });
  const byType = yes(person, { organizationIds: [], organizationTypes: ["ngo"] });
  expect((await server.admin.createConsent({ consent: byType })).restrictionIds).toEqual([optOut.id]);
  const byName = await server.admin.createConsent({ consent: yes(person) });
  expect(byName.restrictionIds ?? []).toEqual([]);
  expect((await server.admin.revokeConsent({ id: byName.consent.id })).remainingConsentIds ?? []).toEqual([]);

  const other = await addPerson(server);
  const block = await restrict(server.admin, other, { kind: "RESTRICTION_KIND_DISPUTED" });
  const held = { restrictionIds: [block.id] };
  const { id, etag } = await ask(foodAid, other);
  const accepted = await server.admin.acceptConsentRequest({ id, etag });
  expect(accepted).toMatchObject(held);
  const renewal = { id: accepted.consent.id, expireTime: inDays(800), evidence: { reference: "form 2" } };
  expect(await server.admin.renewConsent(renewal)).toMatchObject(held);
  expect((await server.admin.importConsents({ rows: [{ consent: yes(other) }] })).results).toMatchObject([held]);
});

test("the answer to an agreement says what remains, or what holds it back", async () => {
  const person = await addConsenting();
  const { agreement } = await addAgreement(server, foodAid);
  const answer = (optIn) =>
    server.admin.setConsentRecord({ subject: person.subject, agreementId: agreement.id, optIn });
  expect((await answer(false)).remainingConsentIds).toEqual([person.consentId]);
  const block = await restrict(server.admin, person, { kind: "RESTRICTION_KIND_OBJECTION" });
  expect((await answer(true)).restrictionIds).toEqual([block.id]);
});

test("a partner cannot overrule an opt-out, and hears nothing of a block", async () => {
  const [person, blocked] = [await addPerson(server), await addPerson(server)];
  await restrict(server.admin, person, { purposes: ["research"] });
  expect((await failureOf(foodAid.createConsent({ consent: yes(person) }))).reason).toBe("CONSENT_WITHDRAWN");
  await foodAid.createConsent({ consent: yes(person, { permissions: [permission()] }) });

  const { agreement } = await addAgreement(server, foodAid, { permissions: [] });
  await restrict(server.admin, person);
  const namingNoData = { subject: person.subject, agreementId: agreement.id };
  expect((await failureOf(foodAid.createConsent({ consent: namingNoData }))).reason).toBe("CONSENT_WITHDRAWN");

  await restrict(server.admin, blocked, { kind: "RESTRICTION_KIND_DECEASED" });
  expect((await foodAid.createConsent({ consent: yes(blocked) })).restrictionIds ?? []).toEqual([]);
  expect(await reason(blocked)).toBe("RESTRICTED");
});

test("an import stops access only when asked, once, and not for a refusal that was invalidated", async () => {
  const people = await Promise.all([addConsenting(), addConsenting(), addConsenting(), addConsenting()]);
  const [plain, undated, changedMind, mistaken] = people;
  const rows = people.map((one) => ({ consent: no(one, one === undated ? {} : { givenTime: inDays(-5) }) }));
  const stopped = async (more) =>
    (await server.admin.importConsents({ rows, ...more })).results.map((one) => one.stoppedConsentIds ?? []);
  expect(await stopped({})).toEqual([[], [], [], []]);
  await giveConsent(server, changedMind, foodAid, { permissions: [research], givenTime: inDays(-2) });
  const { consents } = await server.admin.listConsents({ subject: mistaken.subject });
  await server.admin.invalidateConsent({ id: consents.find(({ id }) => id !== mistaken.consentId).id, reason: "typo" });

  const expected = [[plain.consentId], [undated.consentId], [changedMind.consentId], []];
  expect(await stopped({ stopAccess: true, validateOnly: true })).toEqual(expected);
  expect(await reason(plain)).toBe("CONSENT");
  expect(await stopped({ stopAccess: true })).toEqual(expected);
  expect(await Promise.all(people.map((one) => reason(one)))).toEqual([
    "RESTRICTED",
    "RESTRICTED",
    "CONSENT",
    "CONSENT",
  ]);

  await server.admin.liftRestriction({ id: (await restrictionsOf(plain))[0].id, reason: "asked at the desk" });
  expect(await stopped({ stopAccess: true })).toEqual([[], [], [], []]);
  expect(await reason(plain)).toBe("CONSENT");
  expect(await restrictionsOf(undated)).toHaveLength(1);
});

test("an imported refusal names the consents that still give what it refused", async () => {
  const person = await addConsenting();
  const later = await giveConsent(server, person, foodAid, { permissions: [research], givenTime: inDays(-2) });
  const rows = [{ consent: no(person, { givenTime: inDays(-5) }) }];
  const remaining = async (stopAccess) =>
    (await server.admin.importConsents({ rows, stopAccess })).results[0].remainingConsentIds?.sort();
  expect(await remaining(false)).toEqual([person.consentId, later.id].sort());
  expect(await remaining(true)).toEqual([later.id]);
});

test("an imported consent with no date does not undo an opt-out", async () => {
  const person = await addPerson(server);
  await restrict(server.admin, person, { purposes: ["research"], givenTime: inDays(-3) });
  const importOne = async (fields) =>
    (await server.admin.importConsents({ rows: [{ consent: yes(person, fields) }] })).results[0];
  expect(JSON.stringify(await importOne({}))).toContain("CONSENT_WITHDRAWN");
  expect(await reason(person)).toBe("NO_CONSENT");
  expect((await importOne({ permissions: [permission()] })).outcome).toBe("IMPORT_OUTCOME_CREATED");
  await importOne({ givenTime: inDays(-1) });
  expect(await reason(person)).toBe("CONSENT");
});
