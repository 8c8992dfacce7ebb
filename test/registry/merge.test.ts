import { addAgreement, consentUnder } from "../agreements/helpers.ts";
import { headOf } from "../guarantees/ledger.ts";
import { heard } from "../guarantees/streams.ts";
import { dumpDecrypted } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  giveConsent,
  inDays,
  legalBasis,
  permission,
  restrict,
  signIn,
} from "../support/fixtures.ts";
import { addApp, boundToken, refresh } from "../support/oauth.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const purposes = ["service_delivery", "research"];

let foodAid: Awaited<ReturnType<typeof addPartner>>;
let shelter: Awaited<ReturnType<typeof addPartner>>;
let desk: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  await server.admin.createResourceType({ resourceType: { id: "harvest", fields: [{ name: "crop" }] } });
  [foodAid, shelter] = [await addApp(server, { purposes }), await addPartner(server, { purposes })];
  desk = await addController(
    server,
    legalBasis([permission({ scope: "full" }), { resourceType: "harvest", fields: "crop" }]),
  );
});

const addPeople = (count) => Promise.all(Array.from({ length: count }, () => addPerson(server)));
const byId = ({ id }) => ({ subject: id });
const merge = (survivor, duplicate, fields = {}) =>
  server.admin.mergeIndividuals({ subject: survivor.subject, duplicate: duplicate.subject, ...fields });
const replay = async ({ position }) => (await server.admin.replayDecision({ position })).result;

/** The reason of an answer, which must replay as right. */
async function reason(partner, person, fields = {}) {
  const access = await check(partner, person, fields);
  expect(await replay(access)).toBe("REPLAY_RESULT_RIGHT");
  return access.reason.replace("REASON_", "");
}

test("the preview changes nothing, and the merge moves what it counted", async () => {
  const survivor = await addPerson(server, { name: { given: "Keptname" } });
  const duplicate = await addPerson(server, { name: { given: "Lostname" } });
  const consent = await giveConsent(server, duplicate, foodAid);
  await server.admin.createRecord({ ...byId(duplicate), record: { resourceType: "harvest", data: { crop: "maize" } } });
  const consentRequest = { ...byId(duplicate), permissions: [permission()], usageStatement: "To count." };
  const request = (await shelter.createConsentRequest({ consentRequest })).consentRequest;
  const optOut = await restrict(server.admin, duplicate, { purposes: ["research"], givenTime: inDays(-2) });
  await server.admin.liftRestriction({ id: (await restrict(server.admin, duplicate)).id, reason: "In error." });

  const head = await headOf(server);
  const preview = await merge(survivor, duplicate, { validateOnly: true });
  const moved = { identifiers: 1, records: 1, consents: 1, consentRequests: 1, restrictions: 2 };
  expect(preview).toEqual({ subjectId: survivor.id, duplicateId: duplicate.id, moved });
  expect(await headOf(server)).toBe(head);
  expect(await merge(survivor, duplicate)).toEqual({ ...preview, position: expect.anything() });

  for (const name of [survivor, duplicate, byId(duplicate)]) {
    const { subject } = name;
    expect(await check(foodAid, name)).toMatchObject({ subjectId: survivor.id, consentIds: [consent.id] });
    expect((await desk.getIndividual({ subject })).individual).toMatchObject({
      id: survivor.id,
      name: { given: "Keptname" },
      identifier: [...survivor.individual.identifier, ...duplicate.individual.identifier],
    });
    expect((await desk.listRecords({ subject, resourceType: "harvest" })).records).toHaveLength(1);
    expect((await desk.listConsents({ subject })).consents).toMatchObject([{ id: consent.id, subjectId: survivor.id }]);
    expect((await desk.listRestrictions({ subject })).restrictions).toHaveLength(2);
  }
  const { restriction } = await desk.getRestriction({ id: optOut.id });
  expect(restriction).toMatchObject({ subject: survivor.id, givenTime: optOut.givenTime });
  const self = await signIn(server, survivor);
  expect((await self.acceptConsentRequest({ id: request.id, etag: request.etag })).consent.subjectId).toBe(survivor.id);

  const search = async (filter) =>
    ((await desk.searchIndividuals(filter)).results ?? []).map((one) => one.individual.id);
  expect(await search({ name: "Keptname" })).toEqual([survivor.id]);
  expect(await search({ name: "Lostname" })).toEqual([]);
  expect(await search({ pageSize: 1000 })).not.toContain(duplicate.id);
  expect(JSON.stringify(await dumpDecrypted(server, ["n:lostname"]))).not.toMatch(/lostname/i);
  const individual = { id: duplicate.id, active: true };
  expect((await desk.updateIndividual({ individual, updateMask: "active" })).individual.id).toBe(survivor.id);
});

describe("a no stays no", () => {
  test.each(["survivor", "duplicate"])("the %s's later withdrawal stops only what was withdrawn", async (who) => {
    const people = await addPeople(2);
    const [saysNo, saysYes] = who === "survivor" ? people : people.toReversed();
    const allNgos = { organizationTypes: ["ngo"], permissions: [permission({ purposes })], givenTime: inDays(-3) };
    await giveConsent(server, saysYes, foodAid, allNgos);
    const { consent } = await server.admin.revokeConsent({ id: (await giveConsent(server, saysNo, foodAid)).id });
    // These leave each snapshot in the node's cache.
    const before = await Promise.all([...people, ...people.map(byId)].map((name) => check(foodAid, name)));

    const { optOuts } = await merge(people[0], people[1]);
    const terms = { organizationIds: [foodAid.organizationId], purposes: ["service_delivery"] };
    expect(optOuts).toMatchObject([{ ...terms, resourceTypes: ["individual"], givenTime: consent.revocation.time }]);
    for (const name of [...people, ...people.map(byId)]) expect(await reason(foodAid, name)).toBe("RESTRICTED");
    expect(await reason(foodAid, saysYes, { purpose: "research" })).toBe("CONSENT");
    expect(await reason(shelter, saysYes)).toBe("CONSENT");
    for (const access of before) expect(await replay(access)).toBe("REPLAY_RESULT_RIGHT");
  });

  test("a yes after the no stands, and a recipient's giving up is no no", async () => {
    const [survivor, duplicate] = await addPeople(2);
    await giveConsent(server, duplicate, foodAid, { state: "CONSENT_STATE_REFUSED", givenTime: inDays(-2) });
    for (const partner of [foodAid, shelter]) await giveConsent(server, survivor, partner, { givenTime: inDays(-1) });
    await shelter.revokeConsent({ id: (await giveConsent(server, duplicate, shelter)).id });
    expect((await merge(survivor, duplicate)).optOuts).toBeUndefined();
    expect([await reason(foodAid, duplicate), await reason(shelter, duplicate)]).toEqual(["CONSENT", "CONSENT"]);
  });

  test("a partner's own word about one does not overrule the other's no", async () => {
    const recorder = await addPartner(server, { scopes: ["access:check", "consent:create", "consent:revoke"] });
    const withdraw = async (person) =>
      server.admin.revokeConsent({ id: (await giveConsent(server, person, recorder)).id });
    const noes = [withdraw, (person) => restrict(server.admin, person), () => undefined];
    const reasons = [];
    for (const sayNo of noes) {
      const [survivor, duplicate] = await addPeople(2);
      await sayNo(survivor);
      const terms = { organizationIds: [recorder.organizationId], permissions: [permission()] };
      await recorder.createConsent({ consent: { subject: duplicate.subject, ...terms } });
      await merge(survivor, duplicate);
      reasons.push(await reason(recorder, survivor));
    }
    expect(reasons).toEqual(["REVOKED", "REVOKED", "CONSENT"]);
  });

  test("a no to providing ends the other's yes to it, and leaves reading alone", async () => {
    const [survivor, duplicate] = await addPeople(2);
    const permissions = [permission({ operation: "OPERATION_PROVIDE", purposes: [] })];
    const { id } = await giveConsent(server, survivor, foodAid, { permissions, givenTime: inDays(-1) });
    await giveConsent(server, survivor, foodAid, { givenTime: inDays(-1) });
    await giveConsent(server, duplicate, foodAid, { permissions, state: "CONSENT_STATE_REFUSED" });
    expect((await merge(survivor, duplicate)).revokedConsentIds).toEqual([id]);
    expect(await reason(foodAid, survivor, { operation: "OPERATION_PROVIDE" })).toBe("REVOKED");
    expect(await reason(foodAid, survivor)).toBe("CONSENT");
  });

  test("a row that was imported for the duplicate is not imported again under the survivor's name", async () => {
    const [survivor, duplicate] = await addPeople(2);
    async function load({ subject }) {
      const consent = { subject, organizationIds: [foodAid.organizationId], permissions: [permission()] };
      return (await server.admin.importConsents({ rows: [{ consent }] })).results[0].outcome;
    }
    expect(await load(duplicate)).toBe("IMPORT_OUTCOME_CREATED");
    await server.admin.revokeConsent({ id: (await check(foodAid, duplicate)).consentIds[0] });
    await merge(survivor, duplicate);
    for (const name of [survivor, duplicate, byId(duplicate)])
      expect(await load(name)).toBe("IMPORT_OUTCOME_UNCHANGED");
  });

  test("a withdrawal that races with the merge holds", async () => {
    for (let round = 0; round < 4; round++) {
      const [survivor, duplicate] = await addPeople(2);
      const { id } = await giveConsent(server, duplicate, foodAid);
      await Promise.all([merge(survivor, duplicate), merge(duplicate, survivor), server.admin.revokeConsent({ id })]);
      for (const person of [survivor, duplicate]) expect(await reason(foodAid, byId(person))).toBe("REVOKED");
    }
  });
});

test("watchers hear of both ids, and the duplicate's tokens and sessions end", async () => {
  const [survivor, duplicate] = await addPeople(2);
  const bound = await boundToken(server, duplicate, foodAid);
  const head = await headOf(server);
  const { position } = await merge(survivor, duplicate);
  const event = { type: "EVENT_TYPE_SUBJECT_MERGED", survivorId: survivor.id, duplicateId: duplicate.id };
  expect((await heard(foodAid, head, position)).filter(({ type }) => type === event.type)).toMatchObject([
    { ...event, subjectId: duplicate.id },
    { ...event, subjectId: survivor.id },
  ]);
  expect(await heard(shelter, head, position)).toEqual([]);
  expect((await failureOf(bound.getIndividual({ subject: duplicate.id }))).code).toBe("unauthenticated");
  expect((await refresh(server, foodAid, bound.refreshToken)).status).toBe(400);
  expect((await failureOf(bound.self.listConsents({}))).code).toBe("unauthenticated");
});

test("proofs and consent record ids outlast a merge, and a later no to the agreement wins", async () => {
  const [survivor, duplicate] = await addPeople(2);
  const { agreement } = await addAgreement(server, foodAid);
  const { id, consentRecordId } = await consentUnder(server.admin, duplicate, agreement);
  const [revision] = (await desk.listConsentRevisions({ id })).revisions;
  await desk.createSignature({ signature: { revisionId: revision.id, method: "paper", value: "Form 7" } });
  const loadProofs = () => Promise.all([desk.listConsentRevisions({ id }), desk.getConsentReceipt({ id })]);
  const proofs = await loadProofs();
  await merge(survivor, duplicate);
  expect(await loadProofs()).toEqual(proofs);
  const loadRecord = async () => (await desk.getConsentRecord({ id: consentRecordId })).consentRecord;
  expect(await loadRecord()).toMatchObject({ subjectId: survivor.id, optIn: true });

  const third = await addPerson(server);
  await desk.setConsentRecord({ ...byId(third), agreementId: agreement.id, optIn: false });
  expect((await merge(third, survivor)).revokedConsentIds).toEqual([id]);
  expect((await loadRecord()).optIn).toBeFalsy();
  const { consentRecord } = await desk.setConsentRecord({ id: consentRecordId, optIn: true });
  expect(consentRecord).toMatchObject({ subjectId: third.id, optIn: true });
  expect((await desk.listConsentRecords(byId(third))).consentRecords).toHaveLength(1);
});

test("a chain of merges has one history, and an erasure by any id covers it all", async () => {
  const [first, second, last, ward] = await addPeople(4);
  const delegate = {
    subject: first.id,
    name: "Guardianname",
    relationship: "RELATIONSHIP_GUARDIAN",
    evidence: { reference: "Order 7" },
  };
  const consent = await giveConsent(server, first, foodAid, { evidence: { reference: "Firstform" } });
  const wards = await giveConsent(server, ward, foodAid, { delegate });
  const own = await giveConsent(server, last, shelter, { delegate });
  const early = await check(foodAid, first);
  await restrict(server.admin, first, { kind: "RESTRICTION_KIND_DISPUTED" });
  await merge(second, first);
  await merge(last, second);
  expect(await reason(shelter, byId(first))).toBe("RESTRICTED");
  expect((await desk.getConsent({ id: wards.id })).consent.delegate.subject).toBe(last.id);
  expect((await desk.getConsent({ id: own.id })).consent.delegate.subject).toBeUndefined();

  const self = await signIn(server, last);
  const listOwners = (entries) => new Set(entries.map(({ subjectId }) => subjectId));
  const ids = new Set([first.id, second.id, last.id]);
  expect(listOwners((await self.listEntries({ pageSize: 100 })).entries)).toEqual(ids);
  expect(listOwners((await self.listEntryGroups({ pageSize: 100 })).groups.map(({ entry }) => entry))).toEqual(ids);
  expect((await self.getEntry({ position: early.position })).entry.subjectId).toBe(first.id);
  await self.revokeConsent({ id: consent.id });
  expect(listOwners((await desk.listEntries({ consentId: consent.id })).entries)).toEqual(new Set([first.id, last.id]));

  const head = await headOf(server);
  const { subjectId, position } = await server.admin.eraseIndividual(byId(first));
  expect(subjectId).toBe(last.id);
  const erasures = (await heard(foodAid, head, position)).filter(({ type }) => type === "EVENT_TYPE_SUBJECT_ERASED");
  expect(listOwners(erasures)).toEqual(ids);
  expect(JSON.stringify(await dumpDecrypted(server))).not.toMatch(/Guardianname|Firstform/);
  for (const id of ids) expect((await check(desk, { subject: id })).reason).toBe("REASON_UNKNOWN_SUBJECT");
  expect(await replay(early)).toBe("REPLAY_RESULT_RIGHT");
  const verdict = (await server.admin.verifyLedger({}).toArray()).at(-1);
  expect([verdict.done, verdict.fault]).toEqual([true, undefined]);
});

test("delegations move on both sides, none is doubled or revived, and nobody acts for themselves", async () => {
  const [survivor, duplicate, ward, twice, dismissed] = await addPeople(5);
  async function delegate(subject, by) {
    const terms = { relationship: "RELATIONSHIP_GUARDIAN", evidence: { reference: "Order 7" } };
    return (await desk.createDelegation({ delegation: { subject: subject.id, delegate: by.id, ...terms } })).delegation;
  }
  await delegate(ward, duplicate);
  await delegate(survivor, duplicate);
  for (const person of [survivor, duplicate]) await delegate(person, twice);
  await delegate(survivor, dismissed);
  await desk.endDelegation({ id: (await delegate(duplicate, dismissed)).id });
  expect((await merge(survivor, duplicate)).moved.delegations).toBe(4);
  const listActive = async (person) =>
    (await desk.listDelegations({ ...byId(person), state: "DELEGATION_STATE_ACTIVE" })).delegations;
  expect(await listActive(duplicate)).toMatchObject([{ subject: survivor.id, delegate: twice.id }]);
  expect(await listActive(ward)).toMatchObject([{ delegate: survivor.id }]);
});

test("a child stays a child, though the survivor had no birth date", async () => {
  const [survivor, parent] = [await addPerson(server, { birthDate: undefined }), await addPerson(server)];
  const child = await addPerson(server, { birthDate: inDays(-3000).slice(0, 10) });
  const delegate = (subject, delegate, relationship) =>
    desk.createDelegation({ delegation: { subject, delegate, relationship, evidence: { reference: "Form 3" } } });
  const { id } = (await delegate(child.id, parent.id, "RELATIONSHIP_PARENT")).delegation;
  await merge(survivor, child);
  expect((await desk.getDelegation({ id })).delegation.state).toBe("DELEGATION_STATE_ACTIVE");
  expect((await failureOf(delegate(parent.id, survivor.id, "RELATIONSHIP_GUARDIAN"))).message).toMatch(/is a minor/);

  await merge(parent, survivor);
  expect((await desk.getIndividual(byId(parent))).individual.birthDate).toBe(parent.individual.birthDate);
});

test("a hold on the duplicate holds the survivor", async () => {
  const [survivor, duplicate] = await addPeople(2);
  await desk.createErasureHold({ erasureHold: { ...byId(duplicate), reference: "Case 7", expireTime: inDays(1) } });
  expect((await merge(survivor, duplicate)).moved.erasureHolds).toBe(1);
  expect((await failureOf(server.admin.eraseIndividual(byId(survivor)))).reason).toBe("ERASURE_HELD");
});

test("a repeated merge changes nothing, and one that makes no sense is refused", async () => {
  const [survivor, duplicate, erased] = await addPeople(3);
  await server.admin.eraseIndividual(byId(erased));
  const refusal = async (...pair) => (await failureOf(merge(pair[0], pair[1]))).message;
  expect(await refusal(survivor, byId(survivor))).toMatch(/duplicate: is the same person/);
  expect(await refusal(survivor, byId(erased))).toMatch(/the duplicate is erased/);
  expect(await refusal(byId(erased), survivor)).toMatch(/the subject is erased/);
  expect((await failureOf(merge(survivor, erased))).code).toBe("not_found");
  const request = { subject: survivor.id, duplicate: duplicate.id };
  expect((await failureOf(foodAid.mergeIndividuals(request))).code).toBe("permission_denied");

  const { position } = await merge(survivor, duplicate, { requestId: "once" });
  const again = { subjectId: survivor.id, alreadyMerged: true };
  expect(await merge(survivor, duplicate, { requestId: "once" })).toEqual({ ...again, position });
  expect(await merge(survivor, duplicate)).toEqual(again);
  expect(await merge(byId(duplicate), survivor, { validateOnly: true })).toEqual(again);
});
