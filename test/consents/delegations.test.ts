import pg from "pg";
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

// Fourteen hours ahead of UTC, with no summer time.
const server = useServer({ args: ["--age-of-majority", "20", "--time-zone", "Pacific/Kiritimati"] });
const evidence = { reference: "Birth certificate 0042" };
const guardian = { relationship: "RELATIONSHIP_GUARDIAN" };

/** The day in the server's zone, so many days from today. */
const dayIn = (days) => inDays(days + 14 / 24).slice(0, 10);
/** The birth date of someone who comes of age in so many days. */
const adultIn = (days) => dayIn(days).replace(/^\d+/, (year) => year - 20);
const reasonOf = async (call) => (await failureOf(call)).reason;

let partner: Awaited<ReturnType<typeof addPartner>>;
beforeAll(async () => {
  partner = await addPartner(server);
});

function record(subject, delegate, fields = {}) {
  const people = { subject: subject.subject, delegate: delegate.subject, subjectName: "Kim", delegateName: "Pat" };
  return server.admin.createDelegation({
    delegation: { ...people, relationship: "RELATIONSHIP_PARENT", evidence, ...fields },
  });
}

async function addFamily({ days = 400, protocol = "grpc", ...fields } = {}) {
  const [child, parent] = [await addPerson(server, { birthDate: adultIn(days) }), await addPerson(server)];
  const { delegation } = await record(child, parent, fields);
  const own = await signIn(server, parent);
  const acting = server.as(own.token, protocol, { "consentd-acting-for": child.id });
  return { child, parent, id: delegation.id, own, acting };
}

function setBirthDate(person, birthDate) {
  return server.admin.updateIndividual({ subject: person.id, individual: { birthDate }, updateMask: "birthDate" });
}

async function accept(acting, child) {
  await partner.createConsentRequest({
    consentRequest: { subject: child.subject, permissions: [permission()], usageStatement: "For meals." },
  });
  const [{ id, etag }] = (await acting.listConsentRequests()).consentRequests;
  return acting.acceptConsentRequest({ id, etag });
}

test.each(["grpc", "connect"])(
  "a delegate answers, renews, opts out and withdraws over %s, on record",
  async (protocol) => {
    const { child, parent, id, acting } = await addFamily({ protocol });
    const actor = { subject: true, delegateId: parent.id };
    const delegate = { relationship: "RELATIONSHIP_PARENT", name: "Pat", subject: parent.id, delegationId: id };
    const { consent, position } = await accept(acting, child);
    expect(consent).toMatchObject({ subjectId: child.id, creator: actor, delegate });
    expect((await server.admin.getEntry({ position })).entry).toMatchObject({ subjectId: child.id, actor });
    const renewed = await acting.renewConsent({ id: consent.id, expireTime: inDays(700) });
    expect(renewed.consent).toMatchObject({ renewal: { actor }, delegate });

    const optOut = await restrict(acting, child);
    expect((await check(partner, child)).reason).toBe("REASON_RESTRICTED");
    expect((await acting.liftRestriction({ id: optOut.id })).restriction).toMatchObject({
      creator: actor,
      lifting: { actor },
    });
    expect((await acting.revokeConsent({ id: consent.id })).consent.revocation.actor).toEqual(actor);
    const seen = [partner.listConsents(), partner.listConsentRequests(), partner.listEntries()];
    expect(JSON.stringify(await Promise.all(seen))).not.toContain(parent.id);
  },
);

test("a delegate reaches nothing else: no data, history, export or erasure, and nobody else's affairs", async () => {
  const { child, parent, own, acting } = await addFamily({ days: -4000, ...guardian });
  const refused = [
    () => acting.getIndividual({ subject: child.id }),
    () => acting.checkAccess({ subject: child.id, resourceType: "individual" }),
    () => acting.listEntries(),
    () => acting.exportSubjectData().next(),
    () => acting.eraseIndividual(),
    () => acting.listDelegations(),
    () => server.as(own.token, "grpc", { "consentd-acting-for": parent.id }).listConsents(),
    () => server.as(server.admin.token, "grpc", { "consentd-acting-for": child.id }).listConsents(),
  ];
  for (const call of refused) expect(await reasonOf(call())).toBe("NOT_PERMITTED");
  const headers = { authorization: `Bearer ${own.token}`, "consentd-acting-for": child.id };
  expect((await fetch(`${server.httpUrl}/api/v2/spp/Individual/${parent.id}`, { headers })).status).toBe(403);

  await check(partner, child);
  expect((await acting.getGlossary({ clientIds: [partner.clientId] })).clients).toBeUndefined();
  const third = await addPerson(server);
  const { id } = await giveConsent(server, third, partner, { delegate: { ...guardian, subject: child.id, evidence } });
  expect(await acting.listConsents()).toEqual({});
  expect(await reasonOf(acting.revokeConsent({ id }))).toBe("NOT_FOUND");
  expect(await reasonOf(acting.listAllowedOrganizations({ subject: third.id }))).toBe("NOT_FOUND");
  await (await signIn(server, child)).revokeConsent({ id });
});

test("a request id is the delegate's, and holds for one person", async () => {
  const { child, own, acting } = await addFamily();
  const request = { restriction: { kind: "RESTRICTION_KIND_OPT_OUT" }, requestId: "once" };
  const first = await acting.createRestriction(request);
  expect((await acting.createRestriction(request)).position).toBe(first.position);
  expect(await reasonOf(own.createRestriction(request))).toBe("REQUEST_ID_REUSED");
  expect((await (await signIn(server, child)).createRestriction(request)).position).not.toBe(first.position);
});

test("a delegation needs evidence, an adult delegate and, for a parent, a child; and is recorded once", async () => {
  const { child, parent } = await addFamily();
  const [adult, undated] = [await addPerson(server), await addPerson(server, { birthDate: "" })];
  const messageOf = async (call) => (await failureOf(call)).message;
  expect(await messageOf(record(child, adult, { evidence: {} }))).toMatch(/^delegation.evidence/);
  expect(await messageOf(record(adult, child, guardian))).toMatch(/^delegation.delegate: is a minor/);
  expect(await messageOf(record(adult, adult, guardian))).toMatch(/cannot be the subject/);
  expect(await messageOf(record(adult, parent))).toMatch(/has come of age/);
  expect(await messageOf(record(undated, parent))).toMatch(/has no birth date/);
  expect(await reasonOf(record(child, parent, guardian))).toBe("ALREADY_EXISTS");
  const delegate = { ...guardian, subject: child.id, evidence };
  expect(await messageOf(giveConsent(server, adult, partner, { delegate }))).toMatch(/is a minor/);
});

test("a parent's authority follows the birth dates, and what they gave stands for the young adult to review", async () => {
  const { child, parent, id, own, acting } = await addFamily({ days: 2 });
  const { consent } = await accept(acting, child);
  const young = await signIn(server, child);
  expect((await young.listConsents()).givenByParentIds).toBeUndefined();
  expect(await reasonOf(young.endDelegation({ id }))).toBe("NOT_PERMITTED");
  async function stateWith(person, birthDate) {
    await setBirthDate(person, birthDate);
    return (await own.getDelegation({ id })).delegation.state.replace("DELEGATION_STATE_", "");
  }
  expect(await stateWith(parent, adultIn(2))).toBe("SUSPENDED");
  expect(await stateWith(parent, adultIn(0))).toBe("ACTIVE");
  expect(await stateWith(child, "")).toBe("SUSPENDED");
  expect(await reasonOf(acting.listConsents())).toBe("NOT_PERMITTED");
  expect(await stateWith(child, adultIn(0))).toBe("EXPIRED");
  expect(await reasonOf(acting.listConsents())).toBe("NOT_PERMITTED");
  // The consent names the parent, and that gives them no power over it.
  expect(await own.listConsents()).toEqual({});
  expect(await reasonOf(own.revokeConsent({ id: consent.id }))).toBe("NOT_FOUND");
  expect((await check(partner, child)).reason).toBe("REASON_CONSENT");
  expect((await young.listConsents()).givenByParentIds).toEqual([consent.id]);
});

test("the clock, the delegate, an adult subject or the controller ends a delegation", async () => {
  const brief = await addFamily({ expireTime: inMs(3000) });
  const [given, adult, ended] = [await addFamily(), await addFamily({ days: -1, ...guardian }), await addFamily()];
  expect(await reasonOf(given.own.endDelegation({ id: ended.id }))).toBe("NOT_FOUND");
  expect((await given.own.endDelegation({ id: given.id })).delegation.ending.givenUp).toBe(true);
  await (await signIn(server, adult.child)).endDelegation({ id: adult.id });
  await server.admin.endDelegation({ id: ended.id, reason: "A complaint" });
  expect((await server.admin.endDelegation({ id: ended.id })).delegation.ending.reason).toBe("A complaint");
  expect(JSON.stringify(await ended.own.listDelegations())).toMatch(/^(?!.*complaint).*STATE_ENDED/);
  for (const { acting } of [given, adult, ended]) expect(await reasonOf(acting.listConsents())).toBe("NOT_PERMITTED");
  await eventually(async () => expect(await reasonOf(brief.acting.listConsents())).toBe("NOT_PERMITTED"));
});

test("a change that waited for the subject's lock is not made after the delegation has ended", async () => {
  const { child, id, acting } = await addFamily();
  const holder = new pg.Client(server.databaseUrl);
  await holder.connect();
  const waitFor = (count) =>
    eventually(async () => {
      const sql = "select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
      expect(await server.sql(sql)).toHaveLength(count);
    });
  try {
    await holder.query("begin");
    await holder.query("select from subjects where id = $1 for update", [child.id]);
    const ending = server.admin.endDelegation({ id });
    await waitFor(1);
    const late = reasonOf(restrict(acting, child));
    await waitFor(2);
    await holder.query("commit");
    await ending;
    expect(await late).toBe("NOT_PERMITTED");
  } finally {
    await holder.end();
  }
  expect(await server.admin.listRestrictions({ subject: child.id })).toEqual({});
});

test("only a caller who may read a birth date learns who comes of age, and that is a recorded read", async () => {
  const [soon, blocked] = [await addFamily({ days: 10 }), await addFamily({ days: 10 })];
  await addFamily({ days: 10, expireTime: inDays(5) });
  await addFamily({ days: 10, ...guardian });
  await restrict(server.admin, blocked.child, { kind: "RESTRICTION_KIND_DISPUTED" });
  const filter = { majorityBefore: inDays(30), pageSize: 1 };
  const majorityTime = new Date(`${dayIn(10)}T00:00+14:00`).toISOString().replace(".000", "");
  const staff = await addController(server, legalBasis());
  expect(await staff.listDelegations(filter)).toEqual({
    delegations: [expect.objectContaining({ id: soon.id, majorityTime })],
  });
  expect(await staff.listDelegations({ majorityBefore: majorityTime })).toEqual({});
  const [read] = (await server.admin.listEntries({ subject: soon.child.id })).entries;
  expect(read).toMatchObject({ call: "ListDelegations", decision: "DECISION_ALLOW", allowedMask: "birthDate" });

  const namesOnly = await addController(server, legalBasis([{ resourceType: "individual", scope: "basic" }]));
  for (const caller of [namesOnly, soon.own]) {
    expect(await caller.listDelegations(filter)).toEqual({});
    const { delegations } = await caller.listDelegations({ delegate: soon.parent.id, includeMajorityTime: true });
    expect(delegations.map((one) => [one.subjectName, one.majorityTime])).toEqual([["Kim", undefined]]);
  }
  expect(await soon.own.listDelegations({ subject: soon.child.subject })).toEqual({});
});

test.each(["child", "parent"])(
  "the %s finds a delegation in their export and history, and their erasure ends it",
  async (who) => {
    const mark = `Mark-of-${who}`;
    const family = await addFamily({ subjectName: mark, delegateName: mark, evidence: { reference: mark } });
    const { id, acting, child } = family;
    await accept(acting, child);
    const subject = family[who].id;
    const parts = await (await signIn(server, family[who])).exportSubjectData().toArray();
    expect(parts.flatMap((part) => part.delegations?.delegations ?? [])).toMatchObject([{ id, subjectName: mark }]);
    expect(parts.flatMap((part) => part.entries?.entries ?? [])).toContainEqual(
      expect.objectContaining({ eventType: "EVENT_TYPE_DELEGATION_CREATED", target: { type: "delegation", id } }),
    );
    expect(JSON.stringify(await dumpDecrypted(server))).toContain(mark);
    await server.admin.eraseIndividual({ subject });
    expect((await server.admin.getDelegation({ id })).delegation.state).toBe("DELEGATION_STATE_ENDED");
    expect(JSON.stringify(await dumpDecrypted(server))).not.toContain(mark);
  },
);
