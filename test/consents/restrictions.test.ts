import { headOf } from "../guarantees/ledger.ts";
import { heard } from "../guarantees/streams.ts";
import { allPages } from "../support/api.ts";
import { dumpDecrypted } from "../support/encryption.ts";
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
  restrict,
  signIn,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const server = useServer();
const purposes = ["service_delivery", "research"];
const allNgos = { organizationTypes: ["ngo"], permissions: [permission({ purposes })] };
const deceased = { kind: "RESTRICTION_KIND_DECEASED" };

let foodAid: Awaited<ReturnType<typeof addPartner>>;
let shelter: Awaited<ReturnType<typeof addPartner>>;
let ministry: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  [foodAid, shelter] = [await addPartner(server, { purposes }), await addPartner(server, { purposes })];
  ministry = await addPartner(server, { type: "government", ...legalBasis() });
});

async function addConsenting() {
  const person = await addPerson(server);
  await giveConsent(server, person, foodAid, allNgos);
  return person;
}

/** The reason of each partner's answer. Each answer must replay as right. */
function reasons(person, partners = [foodAid, shelter, ministry], fields = {}) {
  return Promise.all(
    partners.map(async (partner) => {
      const { reason, position } = await check(partner, person, fields);
      expect((await server.admin.replayDecision({ position })).result).toBe("REPLAY_RESULT_RIGHT");
      return reason.replace("REASON_", "");
    }),
  );
}

describe("an opt-out", () => {
  test("by name outranks a yes to the type, old or new, and gives way to a later yes by name", async () => {
    const person = await addConsenting();
    await restrict(server.admin, person, { organizationIds: [foodAid.organizationId] });
    expect(await reasons(person)).toEqual(["RESTRICTED", "CONSENT", "LEGAL_BASIS"]);
    await giveConsent(server, person, foodAid, allNgos);
    await giveConsent(server, person, foodAid, { givenTime: inDays(-1) });
    expect(await reasons(person, [foodAid])).toEqual(["RESTRICTED"]);
    const { id } = await giveConsent(server, person, foodAid);
    expect(await check(foodAid, person)).toMatchObject({ reason: "REASON_CONSENT", consentIds: [id] });
  });

  test("from everyone leaves a legal basis and its exceptions alone, and gives way to any later yes", async () => {
    const person = await addConsenting();
    await restrict(server.admin, person, { exceptOrganizationIds: [shelter.organizationId] });
    expect(await reasons(person)).toEqual(["RESTRICTED", "CONSENT", "LEGAL_BASIS"]);
    await giveConsent(server, person, foodAid, allNgos);
    expect(await reasons(person, [foodAid])).toEqual(["CONSENT"]);
  });

  test("on paper stops only what was given before its own date", async () => {
    const person = await addPerson(server);
    await giveConsent(server, person, foodAid, { givenTime: inDays(-5) });
    await giveConsent(server, person, shelter, { givenTime: inDays(-1) });
    await restrict(server.admin, person, { givenTime: inDays(-3) });
    expect(await reasons(person, [foodAid, shelter])).toEqual(["RESTRICTED", "CONSENT"]);
  });

  test("covers only its purposes, until it ends or is lifted", async () => {
    const person = await addConsenting();
    const research = { purpose: "research" };
    const { id } = await restrict(server.admin, person, { purposes: ["research"] });
    expect([await reasons(person, [foodAid]), await reasons(person, [foodAid], research)].flat()).toEqual([
      "CONSENT",
      "RESTRICTED",
    ]);
    const lifted = await server.admin.liftRestriction({ id, reason: "Asked at the desk" });
    expect(lifted.restriction).toMatchObject({
      state: "RESTRICTION_STATE_LIFTED",
      lifting: { actor: { clientId: "admin" } },
    });
    expect(await server.admin.liftRestriction({ id, reason: "Again" })).toEqual({ restriction: lifted.restriction });
    expect(await reasons(person, [foodAid], research)).toEqual(["CONSENT"]);

    const brief = await restrict(server.admin, person, { expireTime: inMs(1500) });
    const allowed = await eventually(async () => {
      const access = await check(foodAid, person);
      expect(access.reason).toBe("REASON_CONSENT");
      return (await foodAid.getEntry({ position: access.position })).entry;
    });
    expect(Date.parse(allowed.time)).toBeGreaterThanOrEqual(Date.parse(brief.expireTime));
    expect((await server.admin.getRestriction({ id: brief.id })).restriction.state).toBe("RESTRICTION_STATE_EXPIRED");
  });
});

describe("a block", () => {
  test("stops a legal basis and a later consent, and tells a stranger nothing", async () => {
    const [person, other] = [await addConsenting(), await addConsenting()];
    const stranger = await addPartner(server, { type: "private" });
    await restrict(server.admin, person, deceased);
    await giveConsent(server, person, foodAid);
    expect(await reasons(person)).toEqual(["RESTRICTED", "RESTRICTED", "RESTRICTED"]);
    expect(await check(stranger, person)).toEqual({ ...(await check(stranger, other)), position: expect.any(String) });
    const read = await failureOf(ministry.getIndividual({ subject: person.subject }));
    expect(read).toMatchObject({ reason: "CONSENT_REQUIRED", metadata: { decision_reason: "REASON_RESTRICTED" } });
    const search = { identifier: person.subject };
    expect([await ministry.searchIndividuals(search), await foodAid.searchIndividuals(search)]).toEqual([{}, {}]);
  });

  test("leaves the person their own data, but not through a link whose issuer it stops", async () => {
    const [person, issuer] = [await addConsenting(), await addController(server)];
    await restrict(server.admin, person, { kind: "RESTRICTION_KIND_DISPUTED" });
    const read = async (options) =>
      (await (await signIn(server, person, options)).getIndividual({ subject: person.id })).individual;
    expect((await read()).name).toMatchObject(person.individual.name);
    expect(await read({ issuer })).not.toHaveProperty("name");
  });
});

test("the event goes to those whom it covers and who had access, and names the subject but not the kind", async () => {
  const person = await addConsenting();
  const stranger = await addPartner(server, { type: "private" });
  const start = await headOf(server);
  const { id } = await restrict(server.admin, person, { ...deceased, exceptOrganizationIds: [shelter.organizationId] });
  const { position } = await server.admin.liftRestriction({ id, reason: "The wrong person" });
  const told = ["PLACED", "LIFTED"].map((what) => ({
    type: `EVENT_TYPE_RESTRICTION_${what}`,
    subjectId: person.id,
    position: expect.any(String),
    time: expect.any(String),
  }));
  const all = await Promise.all([foodAid, ministry, shelter, stranger].map((one) => heard(one, start, position)));
  expect(all).toEqual([told, told, [], []]);
  expect((await failureOf(foodAid.getEntry({ position }))).code).toBe("not_found");
});

test("a partner in the controller's own organization does not find the kind in the ledger", async () => {
  const sibling = await addPartner(server, { organizationId: "operator" });
  const { position } = await restrict(server.admin, await addPerson(server), deceased);
  expect((await server.admin.getEntry({ position })).entry.restriction.block).toBe(true);
  expect((await sibling.getEntry({ position })).entry).not.toHaveProperty("restriction");
});

describe("who may", () => {
  test("a subject places, lists and lifts their own opt-outs, and no block or other person's", async () => {
    const [person, other] = [await addConsenting(), await addConsenting()];
    const me = await signIn(server, person);
    const own = await restrict(me, { subject: "" });
    const [block, others] = [await restrict(server.admin, person, deceased), await restrict(server.admin, other)];
    expect(own).toMatchObject({ subject: person.id, state: "RESTRICTION_STATE_ACTIVE", creator: { subject: true } });
    const listed = await allPages(me.listRestrictions, { pageSize: 1 }, "restrictions");
    expect(listed.map(({ id }) => id)).toEqual([block.id, own.id]);
    expect(await me.listRestrictions({ subject: other.subject })).toEqual({});

    const refused = [
      restrict(me, person, deceased),
      me.liftRestriction({ id: block.id }),
      restrict(me, other),
      me.liftRestriction({ id: others.id }),
      me.getRestriction({ id: others.id }),
    ];
    const codes = (await Promise.all(refused.map(failureOf))).map(({ code }) => code);
    expect(codes).toEqual(["permission_denied", "permission_denied", "not_found", "not_found", "not_found"]);
    await me.liftRestriction({ id: own.id });
    const { restrictions } = await me.listRestrictions({ state: "RESTRICTION_STATE_ACTIVE" });
    expect(restrictions.map(({ id }) => id)).toEqual([block.id]);
  });

  test("a controller must say why it lifts one, and a retry places only one", async () => {
    const person = await addConsenting();
    const request = { restriction: { subject: person.subject, ...deceased }, requestId: "once" };
    const first = await server.admin.createRestriction(request);
    expect(await server.admin.createRestriction(request)).toEqual(first);
    const failure = await failureOf(server.admin.liftRestriction({ id: first.restriction.id, reason: " " }));
    expect(failure.metadata.field).toBe("reason");
  });
});

test("a list says which consents are held back, wholly or in part, and tells a partner nothing", async () => {
  const person = await addPerson(server);
  const byType = await giveConsent(server, person, foodAid, { ...allNgos, organizationIds: [] });
  const byName = await giveConsent(server, person, foodAid);
  await giveConsent(server, person, shelter);
  const optOut = await restrict(server.admin, person, { organizationIds: [foodAid.organizationId] });
  const listRestricted = async (caller) =>
    (await caller.listConsents({ subject: person.id, checkRestricted: true })).restrictedConsents;
  const expected = [
    { consentId: byName.id, restrictionIds: [optOut.id] },
    { consentId: byType.id, restrictionIds: [optOut.id], partly: true },
  ];
  expect(await listRestricted(server.admin)).toEqual(expected);
  expect(await listRestricted(await signIn(server, person))).toEqual(expected);
  expect(await listRestricted(foodAid)).toBeUndefined();
});

test.each([
  ["kind", { kind: "RESTRICTION_KIND_UNSPECIFIED" }],
  ["organization_ids[0]", { organizationIds: ["nobody"] }],
  ["organization_types[0]", { organizationTypes: ["guild"] }],
  ["except_organization_ids", { organizationIds: ["operator"], exceptOrganizationIds: ["operator"] }],
  ["purposes[0]", { purposes: ["gossip"] }],
  ["resource_types[0]", { resourceTypes: ["diary"] }],
  ["given_time", { givenTime: inDays(1) }],
  ["expire_time", { expireTime: inDays(-1) }],
])("a bad %s is refused", async (field, fields) => {
  const failure = await failureOf(restrict(server.admin, await addPerson(server), fields));
  expect(failure).toMatchObject({ reason: "INVALID_FIELD", metadata: { field: `restriction.${field}` } });
});

test("an erasure removes restrictions with their evidence and kind, and their decisions still replay", async () => {
  const person = await addConsenting();
  const { id } = await restrict(server.admin, person, { ...deceased, evidence: { reference: "certificate Q-77" } });
  const { position } = await check(foodAid, person);
  await server.admin.eraseIndividual({ subject: person.id });
  const tables = await dumpDecrypted(server);
  expect(Object.values(tables).join()).not.toContain("Q-77");
  expect(tables.ledger).not.toContain("DECEASED");
  expect((await failureOf(server.admin.getRestriction({ id }))).code).toBe("not_found");
  expect(await server.admin.replayDecision({ position })).toMatchObject({
    result: "REPLAY_RESULT_RIGHT",
    access: { reason: "REASON_RESTRICTED" },
  });
});
