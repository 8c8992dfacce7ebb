import { Webhook } from "standardwebhooks";
import { appendSql, encodeArguments } from "../../src/ledger/append-arguments.ts";
import { entriesPerSlice } from "../../src/ledger/received.ts";
import { useReceivers } from "../events/webhooks-receiver.ts";
import { entriesAfter, headOf, whenBlocked, withHeadLocked, withLocked } from "../guarantees/ledger.ts";
import { appendEvents, heard } from "../guarantees/streams.ts";
import { allPages } from "../support/api.ts";
import { dumpDecrypted } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  check,
  dayMs,
  giveConsent,
  inDays,
  legalBasis,
  permission,
  restrict,
  signIn,
  signInStaff,
} from "../support/fixtures.ts";
import { startServer, useServer } from "../support/server.ts";
import { eventually, failureOf } from "../support/wait.ts";

const args = ["--deletion-days", "10", "--webhook-ranges", "127.0.0.1/32"];
const server = useServer({ args });
const receive = useReceivers();
const purposes = ["service_delivery", "research"];
const basic = "identifier,active,name";
const [owed, confirmed, declined, cancelled] = ["OWED", "CONFIRMED", "DECLINED", "CANCELLED"].map(
  (state) => `DELETION_STATE_${state}`,
);
const byLaw = { state: declined, ground: "RETENTION_GROUND_LEGAL_OBLIGATION" };

const revoke = ({ id }) => server.admin.revokeConsent({ id });

/** Waits until the job has examined every event so far. */
async function whenExamined() {
  const [{ last }] = await server.sql("select max(position) last from ledger where event_type is not null");
  await eventually(async () =>
    expect(await server.sql("select from deletion_cursor where position >= $1", [last])).toHaveLength(1),
  );
}

/** Holds the job back while `during` runs. */
const whilePaused = (during) => withLocked(server, "select from deletion_cursor for update", during);

async function list(api, filter = {}) {
  await whenExamined();
  return allPages(api.listDeletions, { pageSize: 100, ...filter }, "deletions");
}

const toLost = ({ permissions }) => permissions.map((one) => `${one.purposes} ${one.grantedMask}`);

/** A person who consented to a partner, which then read them. */
async function addRead(partner, fields = {}) {
  const person = await addPerson(server);
  const consent = await giveConsent(server, person, partner, fields);
  const { access } = await partner.getIndividual({ subject: person.subject });
  return { ...person, consent, access };
}

/** So many people whose data a partner must delete, each with the id of that deletion. */
async function addOwed(partner, count) {
  const people = await Promise.all(Array.from({ length: count }, () => addRead(partner)));
  for (const { consent } of people) await revoke(consent);
  const deletions = await list(partner);
  return people.map((one) => ({ ...one, deletionId: deletions.find(({ subjectId }) => subjectId === one.id).id }));
}

describe("a deletion is owed", () => {
  test("by each organization that received the data, which alone hears of it", async () => {
    const type = "ingo";
    const [reader, served, idle, writer] = await Promise.all([1, 2, 3, 4].map(() => addPartner(server, { type })));
    const desk = await addController(server, { type, legalBasis: undefined, legalBasisReference: undefined });
    const receiver = await receive();
    const webhook = { url: receiver.url, clientId: reader.clientId, eventTypes: ["EVENT_TYPE_DELETION_OWED"] };
    const { secret } = await server.admin.createWebhook({ webhook });
    const provide = permission({ operation: "OPERATION_PROVIDE", purposes: [] });
    const person = await addRead(reader, { organizationTypes: [type], permissions: [permission(), provide] });
    await check(server.admin, person, { clientId: served.clientId, requestedMask: "name" });
    await check(idle, person, { requestedMask: "telecom" });
    expect((await check(writer, person, { operation: "OPERATION_PROVIDE" })).decision).toBe("DECISION_ALLOW");
    for (const api of [await signInStaff(server, { client: desk }), await signIn(server, person)]) {
      await api.getIndividual({ subject: person.id });
    }
    const { position, consent } = await revoke(person.consent);

    const [own, ...others] = await list(reader);
    expect(others).toEqual([]);
    expect(own).toMatchObject({ state: owed, subjectId: person.id, consentIds: [consent.id] });
    expect(own).toMatchObject({ cause: "EVENT_TYPE_CONSENT_REVOKED", causeTime: consent.revocation.time });
    expect([toLost(own), own.partial, own.overdue]).toEqual([[`service_delivery ${basic}`], undefined, undefined]);
    expect(own.accessPosition).toBe(person.access.position);
    expect(Date.parse(own.dueTime) - Date.parse(own.createTime)).toBe(10 * dayMs);
    expect((await list(served)).map(toLost)).toEqual([["service_delivery name"]]);
    expect(await list(server.admin, { subject: person.subject })).toHaveLength(2);
    expect(await list(served, { id: own.id })).toEqual([]);

    const head = await headOf(server);
    const event = { deletionId: own.id, subjectId: person.id, organizationId: reader.organizationId };
    expect(await heard(reader, position, head)).toMatchObject([{ type: "EVENT_TYPE_DELETION_OWED", ...event }]);
    expect(await heard(idle, position, head)).toEqual([]);
    await eventually(() => expect(receiver.got).toHaveLength(1));
    const [{ body, headers }] = receiver.got;
    expect(new Webhook(secret).verify(body, headers)).toMatchObject({ type: "deletion.owed", data: event });
  });

  test("only for the fields and purposes that no other consent or legal basis covers, and only once", async () => {
    const partner = await addPartner(server, { purposes });
    const person = await addRead(partner, { permissions: [permission({ purposes, scope: "contact" })] });
    await check(partner, person, { purpose: "research", requestedMask: "name" });
    const narrow = await giveConsent(server, person, partner);
    const twin = await giveConsent(server, person, partner);
    const ceiling = [{ resourceType: "individual", fields: "address", purposes: ["service_delivery"] }];
    await addPartner(server, { organizationId: partner.organizationId, ...legalBasis(ceiling) });

    await revoke(twin);
    await revoke(person.consent);
    await server.admin.invalidateConsent({ id: narrow.id, reason: "Wrong person" });
    await restrict(server.admin, person);
    const deletions = await list(partner);
    expect(deletions.map(toLost)).toEqual([
      ["research name", "service_delivery birthDate,gender,telecom"],
      [`service_delivery ${basic}`],
    ]);
    expect(deletions).toMatchObject([{ partial: true }, { partial: true, cause: "EVENT_TYPE_CONSENT_INVALIDATED" }]);
  });

  test("under a block of a legal basis, without its kind, but not under an opt-out", async () => {
    const ministry = await addPartner(server, { type: "government", ...legalBasis() });
    const person = await addPerson(server);
    await check(ministry, person);
    await restrict(server.admin, person);
    const block = await restrict(server.admin, person, { kind: "RESTRICTION_KIND_DECEASED" });
    const deletions = await list(ministry);
    expect(deletions).toMatchObject([{ cause: "EVENT_TYPE_RESTRICTION_PLACED" }]);
    const [row] = await server.sql("select cause_position from deletions where id = $1", [deletions[0].id]);
    expect(row.cause_position).toBe(block.position);
    expect(JSON.stringify(deletions)).not.toMatch(/DECEASED|block/i);

    await server.admin.liftRestriction({ id: block.id, reason: "Alive" });
    expect(await list(ministry)).toMatchObject([{ state: cancelled }]);
  });

  test("for a read that lies far back in a long history", async () => {
    const partner = await addPartner(server);
    const person = await addRead(partner);
    const columns = { kind: "ENTRY_KIND_DECISION", decision: "DECISION_DENY", subjectId: person.id };
    await server.sql(
      appendSql,
      encodeArguments(Array(entriesPerSlice).fill({ columns, body: { call: "CheckAccess" } })),
    );
    await revoke(person.consent);
    expect(await list(partner)).toMatchObject([{ accessPosition: person.access.position }]);
  });

  test("by a partner whose client was disabled before the withdrawal", async () => {
    const partner = await addPartner(server);
    const person = await addRead(partner);
    await server.admin.updateClient({ client: { id: partner.clientId, disabled: true }, updateMask: "disabled" });
    await revoke(person.consent);
    expect(await list(server.admin, { subject: person.id })).toMatchObject([{ state: owed }]);
  });

  test("as of the ending, however late the job runs, and is cancelled by a yes that covers it", async () => {
    const partner = await addPartner(server);
    const [back, partly, twice] = await Promise.all([1, 2, 3].map(() => addRead(partner)));
    await whilePaused(async () => {
      for (const { consent } of [back, partly, twice]) await revoke(consent);
      await giveConsent(server, back, partner);
      await giveConsent(server, partly, partner, { permissions: [permission({ scope: "", fields: "name" })] });
      await revoke(await giveConsent(server, twice, partner));
      expect(await partner.listDeletions()).toEqual({});
    });
    expect(await list(partner)).toMatchObject([
      { subjectId: back.id, state: cancelled },
      { subjectId: partly.id, state: owed },
      { subjectId: twice.id, state: cancelled },
      { subjectId: twice.id, state: owed },
    ]);
  });

  test("a second time only if the data was received again", async () => {
    const partner = await addPartner(server);
    const [unread, reread] = await addOwed(partner, 2);
    const answers = [unread, reread].map(({ deletionId }) => ({ id: deletionId, state: confirmed }));
    await partner.answerDeletions({ answers });
    // A use that is reported late is of the old copy.
    const use = { decisionPosition: unread.access.position, subjectId: unread.id, count: 1, firstTime: inDays(0) };
    await partner.reportAccess({ uses: [use] });
    const consents = [await giveConsent(server, unread, partner), await giveConsent(server, reread, partner)];
    await check(partner, reread);
    for (const consent of consents) await revoke(consent);
    expect(await list(partner, { state: owed })).toMatchObject([{ subjectId: reread.id }]);
  });

  test("under the id that the partner knows, after a merge or through one", async () => {
    const partner = await addPartner(server);
    const [later, atOnce] = [await addRead(partner), await addRead(partner)];
    const [survivor, optedOut] = [await addPerson(server), await addPerson(server)];
    await restrict(server.admin, optedOut);
    await server.admin.mergeIndividuals({ subject: survivor.id, duplicate: later.id });
    await revoke(later.consent);
    await server.admin.mergeIndividuals({ subject: optedOut.id, duplicate: atOnce.id });
    expect(await list(partner)).toMatchObject([
      { subjectId: later.id, cause: "EVENT_TYPE_CONSENT_REVOKED" },
      { subjectId: atOnce.id, cause: "EVENT_TYPE_SUBJECT_MERGED" },
    ]);
    expect(await list(await signIn(server, survivor))).toMatchObject([{ subjectId: later.id }]);
    expect(await list(partner, { subject: survivor.id })).toEqual([]);
  });

  test("once for an erasure, which it outlives without free text", async () => {
    const [keeper, reader] = [await addPartner(server), await addPartner(server)];
    const [person] = await addOwed(keeper, 1);
    await keeper.answerDeletions({ answers: [{ id: person.deletionId, ...byLaw, reference: "File of Quilla" }] });
    await giveConsent(server, person, reader);
    await giveConsent(server, person, reader, { permissions: [permission({ scope: "contact" })] });
    await check(reader, person);
    await server.admin.eraseIndividual({ subject: person.id });

    const deletions = await list(reader, { subject: person.id });
    expect(deletions).toMatchObject([{ subjectId: person.id, cause: "EVENT_TYPE_SUBJECT_ERASED", state: owed }]);
    await reader.answerDeletions({ answers: [{ id: deletions[0].id, ...byLaw, reference: "Also of Quilla" }] });
    expect(await list(server.admin, { subject: person.id })).toMatchObject([byLaw, byLaw]);
    expect(JSON.stringify(await dumpDecrypted(server))).not.toContain("Quilla");
  });

  test("for an extract, and under the pseudonym if that is all that the partner got", async () => {
    const [plain, blind] = [await addPartner(server), await addPartner(server)];
    const [person, newcomer] = [await addPerson(server), await addPerson(server)];
    const both = { organizationIds: [plain.organizationId, blind.organizationId] };
    const consent = await giveConsent(server, person, plain, both);
    await server.admin.listAllowedSubjects({ resourceType: "individual", clientId: plain.clientId }).toArray();
    const [, page] = await blind.extractIndividuals({ pseudonyms: true, readMask: "name" }).toArray();
    await revoke(await giveConsent(server, newcomer, plain, both));
    const { position } = await revoke(consent);

    expect(await list(plain)).toMatchObject([{ subjectId: person.id }]);
    const deletions = await list(blind);
    expect(deletions).toMatchObject([{ pseudonym: page.results[0].individual.id, accessPosition: page.position }]);
    expect(deletions.map(toLost)).toEqual([["service_delivery name"]]);
    await blind.answerDeletions({ answers: [{ id: deletions[0].id, state: confirmed }] });
    const events = await heard(blind, position, await headOf(server));
    const { entries } = await blind.listEntries({ kind: "ENTRY_KIND_CHANGE" });
    expect([events.length, entries.filter((entry) => entry.deletion).length]).toEqual([2, 1]);
    expect(JSON.stringify([deletions, events, entries])).not.toContain(person.id);
    expect(await list(blind, { subject: person.id })).toEqual([]);
    expect(await list(await signIn(server, person))).toHaveLength(2);
  });

  test("when the consent is forgotten with its terms", async () => {
    const [partner, person] = [await addPartner(server), await addPerson(server)];
    const terms = { organizationIds: [partner.organizationId], permissions: [permission()] };
    const { agreement } = await server.admin.createAgreement({
      agreement: { purpose: "Parcels", validityDays: 30, forgettable: true, active: true, ...terms },
    });
    await server.admin.setConsentRecord({ subject: person.id, agreementId: agreement.id, optIn: true });
    await partner.extractIndividuals().toArray();
    await server.admin.forgetConsentRecords({ subject: person.id });
    expect((await list(partner)).map(toLost)).toEqual([[`service_delivery ${basic}`]]);
  });
});

describe("answers", () => {
  test("are on the ledger once, without their text, and reach the person, the export and the counts", async () => {
    const partner = await addPartner(server);
    const startTime = inDays(0);
    const [deleted, kept, late] = await addOwed(partner, 3);
    await server.sql("update deletions set due_time = now() where organization_id = $1", [partner.organizationId]);
    const head = await headOf(server);
    const answers = [
      { id: deleted.deletionId, state: confirmed },
      { id: kept.deletionId, ...byLaw, reference: "Example Act, section 9" },
    ];
    const { position } = await partner.answerDeletions({ answers, requestId: "first" });
    expect(await partner.answerDeletions({ answers, requestId: "first" })).toEqual({ position });
    expect(await partner.answerDeletions({ answers })).toEqual({});
    const entries = await entriesAfter(server, head);
    expect(entries).toMatchObject([
      { eventType: "EVENT_TYPE_DELETION_CONFIRMED", clientId: partner.clientId, subjectId: deleted.id },
      { eventType: "EVENT_TYPE_DELETION_DECLINED", deletion: { ground: byLaw.ground } },
    ]);
    expect(JSON.stringify(entries)).not.toContain("Example Act");

    const self = await signIn(server, kept);
    const own = await list(self);
    expect(own).toMatchObject([answers[1]]);
    expect(await list(self, { subject: late.id })).toEqual([]);
    expect(await self.exportSubjectData().toArray()).toContainEqual({ deletions: { deletions: own } });
    const { organizationId } = partner;
    expect(await list(server.admin, { organizationId, overdue: true })).toMatchObject([{ id: late.deletionId }]);
    const counts = { organizationId, owedCount: "1", overdueCount: "1", confirmedCount: "1", declinedCount: "1" };
    expect((await server.admin.countDeletions({ startTime })).organizations).toEqual([counts]);
    expect((await server.admin.countDeletions({ endTime: startTime })).organizations ?? []).not.toContainEqual(counts);

    await server.admin.answerDeletions({ answers: [{ id: kept.deletionId, state: confirmed }] });
    const [{ state, ground, reference, answeredByController }] = await list(self);
    expect([state, ground, reference, answeredByController]).toEqual([confirmed, undefined, undefined, true]);
  });

  test("leave no text behind an erasure that is under way", async () => {
    const partner = await addPartner(server);
    const [person] = await addOwed(partner, 1);
    await whenExamined();
    const calls = [];
    await withHeadLocked(server, async () => {
      calls.push(server.admin.eraseIndividual({ subject: person.id }));
      await whenBlocked(server);
      calls.push(partner.answerDeletions({ answers: [{ id: person.deletionId, ...byLaw, reference: "Of Ada" }] }));
      await whenBlocked(server, 2);
    });
    await Promise.all(calls);
    expect((await list(partner)).map(({ state, reference }) => [state, reference])).toEqual([[declined, undefined]]);
  });

  test("are all refused if one is wrong", async () => {
    const [partner, stranger] = [await addPartner(server), await addPartner(server)];
    const [[open, done], [foreign]] = await Promise.all([addOwed(partner, 2), addOwed(stranger, 1)]);
    const id = done.deletionId;
    await partner.answerDeletions({ answers: [{ id, state: confirmed }] });
    for (const [answer, message] of [
      [{ id: foreign.deletionId, state: confirmed }, /answers\[1\]\.id: no such deletion/],
      [{ id: open.deletionId, state: confirmed }, /answers\[1\]\.id: is already in this batch/],
      [{ id, state: cancelled }, /answers\[1\]\.state: must be/],
      [{ id, state: declined }, /answers\[1\]\.ground: is required/],
      [{ id, state: confirmed, reference: "Done" }, /answers\[1\]\.reference: is only for declining/],
      [{ id, ...byLaw }, /answers\[1\] cannot replace/],
    ]) {
      const answers = [{ id: open.deletionId, state: confirmed }, answer];
      expect((await failureOf(partner.answerDeletions({ answers }))).message).toMatch(message);
    }
    expect(await list(partner, { state: owed })).toMatchObject([{ id: open.deletionId }]);
  });
});

test("a burst of endings is recorded once, though a node is killed before its commit and two others race", async () => {
  const nodes = [await startServer()];
  const [first] = nodes;
  const start = async () => nodes.push(await startServer({ beside: first, args }));
  /** The job is in the middle of a batch when it waits for this. */
  const beforeInserts = (during) => withLocked(first, "lock table deletions in share mode", during);
  try {
    const partner = await addPartner(first);
    // The first node does not run the job.
    const withdraw = async () => {
      const person = await addPerson(first);
      const { id } = await giveConsent(first, person, partner);
      await check(partner, person);
      await first.admin.revokeConsent({ id });
    };
    await Promise.all(Array.from({ length: 10 }, withdraw));
    await appendEvents(first, 400);
    await Promise.all(Array.from({ length: 10 }, withdraw));
    await beforeInserts(async () => {
      await start();
      await whenBlocked(first);
      await nodes[1].halt("SIGKILL");
      await Promise.all([start(), start()]);
    });
    const behind =
      "select from ledger, deletion_cursor c where ledger.position > c.position and event_type is not null";
    await eventually(async () => expect(await first.sql(behind)).toEqual([]));
    const deletions = await allPages(partner.listDeletions, { pageSize: 8 }, "deletions");
    const events = await first.sql("select from ledger where event_type = 'EVENT_TYPE_DELETION_OWED'");
    expect([deletions.length, new Set(deletions.map((one) => one.subjectId)).size, events.length]).toEqual([
      20, 20, 20,
    ]);
  } finally {
    for (const node of nodes.reverse()) await node.stop();
  }
});
