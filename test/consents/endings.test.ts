import { addAgreement, checkChain, consentUnder, newSigner } from "../agreements/helpers.ts";
import { entriesAfter, headOf, whenBlocked, withLocked } from "../guarantees/ledger.ts";
import { addPartner, addPerson, check, giveConsent, inMs, permission, restrict, signIn } from "../support/fixtures.ts";
import { postForm, useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";
import { ask } from "./requests/helpers.ts";

const server = useServer();
const ms = (time) => new Date(time).getTime();

async function setUp(terms = {}) {
  const [partner, person] = [await addPartner(server), await addPerson(server)];
  const { agreement } = await addAgreement(server, partner, terms);
  const consent = await consentUnder(server.admin, person, agreement);
  const pair = { subject: person.id, agreementId: agreement.id };
  return { partner, person, agreement, consent, id: consent.id, pair };
}

const subjectLock = ({ id }) => `select from subjects where id = '${id}' for update`;

/** Has the partner allowed while an ending waits for a lock. Returns the ending's reply, and its entries' one time. */
async function endAfterAllow({ partner, person }, lock, end) {
  const { ending, position } = await withLocked(server, lock, async () => {
    const ending = end();
    await whenBlocked(server);
    const { decision, position } = await check(partner, person);
    expect(decision).toBe("DECISION_ALLOW");
    return { ending, position };
  });
  const reply = await ending;
  const [allow, ...entries] = await entriesAfter(server, Number(position) - 1);
  const time = ms(entries[0].time);
  expect(new Set(entries.map((entry) => ms(entry.time)))).toEqual(new Set([time]));
  expect(ms(allow.time)).toBeLessThanOrEqual(time);
  return { reply, time, allow, entries };
}

async function expectRevisionAt(id, { time, entries }, timeIn) {
  const { revisions } = await server.admin.listConsentRevisions({ id });
  const { createTime, hash } = revisions.at(-1);
  expect([ms(timeIn(checkChain(revisions).at(-1))), ms(createTime)]).toEqual([time, time]);
  expect(entries.find(({ target }) => target.id === id).target.revisionHash).toBe(hash);
}

const rowOf = async (id) => (await server.sql("select * from consents where id = $1", [id]))[0];
const replay = async ({ position }) => (await server.admin.replayDecision({ position })).result;

describe("an ending bears its entry's time, so no allow is later than it", () => {
  test.each([
    ["a revocation", "revocation", ({ id }) => server.admin.revokeConsent({ id })],
    ["giving up", "revocation", ({ id, partner }) => partner.revokeConsent({ id })],
    ["an invalidation", "invalidation", ({ id }) => server.admin.invalidateConsent({ id, reason: "Wrong person" })],
    [
      "a signed opt-out",
      "revocation",
      async ({ pair }) => {
        const { signingPayload } = await server.admin.draftConsentRecord({ ...pair, optIn: false });
        const { publicKey, sign } = await newSigner();
        const signature = { method: "ES256", publicKey, value: await sign(signingPayload) };
        return (await server.admin.setConsentRecord({ ...pair, optIn: false, signature })).consentRecord;
      },
    ],
  ])("%s", async (_, field, end) => {
    const grant = await setUp();
    const { id, partner, person, consent } = grant;
    const ended = await endAfterAllow(grant, subjectLock(person), () => end(grant));
    const { reply, time, allow } = ended;
    expect(ms(reply.consent[field].time)).toBe(time);
    expect(ms((await rowOf(id)).end_time)).toBe(field === "revocation" ? time : ms(consent.expireTime));
    await expectRevisionAt(id, ended, (data) => data[field].time);
    expect((await server.admin.getConsentReceipt({ id })).document).toContain(new Date(time).toISOString());
    expect([await replay(allow), await replay(await check(partner, person))]).toEqual(
      Array(2).fill("REPLAY_RESULT_RIGHT"),
    );
  });

  test("an opt-out under a later revision, which is a refusal too", async () => {
    const grant = await setUp();
    await server.admin.updateAgreement({ agreement: { id: grant.agreement.id, purpose: "Cash" } });
    const optOut = () => server.admin.setConsentRecord({ ...grant.pair, optIn: false });
    const ended = await endAfterAllow(grant, subjectLock(grant.person), optOut);
    const { id, state, givenTime, effectiveTime } = ended.reply.consentRecord.consent;
    const row = await rowOf(id);
    expect(state).toBe("CONSENT_STATE_REFUSED");
    expect([givenTime, effectiveTime, row.start_time, row.end_time, row.expire_time].map(ms)).toEqual(
      Array(5).fill(ended.time),
    );
    await expectRevisionAt(id, ended, (data) => data.givenTime);
    await expectRevisionAt(grant.id, ended, (data) => data.revocation.time);
  });

  test("an erasure", async () => {
    const grant = await setUp({ retained: true });
    const { person, partner } = grant;
    const stripped = await giveConsent(server, person, partner, { evidence: { reference: "Form 1" } });
    await signIn(server, person);
    const erase = () => server.admin.eraseIndividual({ subject: person.id });
    const ended = await endAfterAllow(grant, subjectLock(person), erase);
    await expectRevisionAt(grant.id, ended, (data) => data.revocation.time);
    const [{ erase_time, revoke_time }] = await server.sql(
      "select erase_time, revoke_time from subjects s join tokens on subject_id = s.id where s.id = $1",
      [person.id],
    );
    const last = (await server.admin.listConsentRevisions({ id: stripped.id })).revisions.at(-1);
    const { end_time, body } = await rowOf(stripped.id);
    const inRevision = [last.createTime, JSON.parse(last.snapshot).data.revocation.time];
    expect([erase_time, revoke_time, end_time, body.revocation.time, ...inRevision].map(ms)).toEqual(
      Array(6).fill(ended.time),
    );
    expect(last.hash).toBe(ended.entries.find(({ target }) => target.id === stripped.id).target.revisionHash);
    expect(await replay(ended.allow)).toBe("REPLAY_RESULT_RIGHT");
  });

  test.each([
    ["a revoked token", (partner) => postForm(server, "/oauth/revoke", partner, { token: partner.token })],
    ["a disabled client", ({ clientId }) => server.admin.updateClient({ client: { id: clientId, disabled: true } })],
  ])("%s", async (_, end) => {
    const grant = await setUp();
    const tokens = `select revoke_time from tokens where client_id = '${grant.partner.clientId}'`;
    const { time } = await endAfterAllow(grant, `${tokens} for update`, () => end(grant.partner));
    expect((await server.sql(tokens)).map((row) => ms(row.revoke_time))).toEqual([time]);
  });

  test.each([
    ["a rejected request", ({ id }) => server.admin.rejectConsentRequest({ id })],
    ["a retracted request", ({ id, partner }) => partner.retractConsentRequest({ id })],
  ])("%s", async (_, end) => {
    const grant = await setUp();
    const { partner, person } = grant;
    const { id } = await ask(partner, person);
    const { reply, time } = await endAfterAllow(grant, subjectLock(person), () => end({ id, partner }));
    expect(ms(reply.consentRequest.closeTime)).toBe(time);
  });

  const toRefusal = ({ person, partner }) => ({
    subject: person.subject,
    organizationIds: [partner.organizationId],
    permissions: [permission()],
    state: "CONSENT_STATE_REFUSED",
  });

  test.each([
    ["by itself", ({ person }) => restrict(server.admin, person)],
    ["with a refusal", (grant) => server.admin.createConsent({ consent: toRefusal(grant), stopAccess: true })],
    [
      "by an import",
      (grant) => server.admin.importConsents({ rows: [{ consent: toRefusal(grant) }], stopAccess: true }),
    ],
  ])("a restriction that is placed %s", async (_, place) => {
    const grant = await setUp();
    const { time } = await endAfterAllow(grant, "lock table restrictions in share mode", () => place(grant));
    const { restrictions } = await server.admin.listRestrictions({ subject: grant.person.id });
    expect(restrictions.map(({ createTime }) => ms(createTime))).toEqual([time]);
  });

  test("an opt-out that a merge places", async () => {
    const grant = await setUp();
    const duplicate = await addPerson(server);
    await server.admin.createConsent({ consent: toRefusal({ ...grant, person: duplicate }) });
    const merge = () => server.admin.mergeIndividuals({ subject: grant.person.id, duplicate: duplicate.id });
    const { reply, time } = await endAfterAllow(grant, "lock table restrictions in share mode", merge);
    expect(reply.optOuts.map(({ createTime }) => ms(createTime))).toEqual([time]);
  });

  test("a lifted restriction", async () => {
    const grant = await setUp();
    const { id } = await restrict(server.admin, grant.person, { purposes: ["research"] });
    const lift = () => server.admin.liftRestriction({ id, reason: "Asked for" });
    const { reply, time } = await endAfterAllow(grant, subjectLock(grant.person), lift);
    expect(ms(reply.restriction.lifting.time)).toBe(time);
  });

  test.each([
    ["is ended", ({ id }) => server.admin.endDelegation({ id })],
    ["ends with its delegate's erasure", ({ delegate }) => server.admin.eraseIndividual({ subject: delegate })],
  ])("a delegation that %s", async (_, end) => {
    const grant = await setUp();
    const people = { subject: grant.person.id, delegate: (await addPerson(server)).id };
    const terms = { relationship: "RELATIONSHIP_GUARDIAN", evidence: { reference: "Order 7" } };
    const { delegation } = await server.admin.createDelegation({
      delegation: { ...people, ...terms, subjectName: "Kim", delegateName: "Pat" },
    });
    const { time } = await endAfterAllow(grant, "lock table delegations in share mode", () => end(delegation));
    expect(ms((await server.admin.getDelegation({ id: delegation.id })).delegation.ending.time)).toBe(time);
  });

  test("a deleted agreement", async () => {
    const { id } = (await addAgreement(server, undefined)).agreement;
    const start = await headOf(server);
    const { agreement, revision } = await server.admin.deleteAgreement({ id });
    const [{ time, target }] = await entriesAfter(server, start);
    const [{ body }] = await server.sql("select body from documents where id = $1", [id]);
    expect([agreement.deleteTime, body.deleteTime, revision.createTime].map(ms)).toEqual(Array(3).fill(ms(time)));
    expect(target.revisionHash).toBe(revision.hash);
  });
});

test("a consent that was under way when its agreement was closed is not stored", async () => {
  const { agreement, pair } = await setUp();
  // The insert waits, after the agreement has been read and found open.
  const { given } = await withLocked(server, "lock table consents in share mode", async () => {
    const given = failureOf(server.admin.createConsent({ consent: pair }));
    await whenBlocked(server);
    await server.admin.updateAgreement({ agreement: { id: agreement.id, active: false }, updateMask: "active" });
    return { given };
  });
  expect((await given).metadata.state).toBe("inactive");
});

describe("a yes that waits for a withdrawal", () => {
  /** Lines calls up behind the person's lock, in order. */
  async function inTurn(person, first, second) {
    const calls = await withLocked(server, subjectLock(person), async () => {
      const one = first();
      await whenBlocked(server, 1);
      const two = second();
      await whenBlocked(server, 2);
      return [one, two];
    });
    return (await Promise.all(calls))[1];
  }

  const optIn = async ({ pair }) => (await server.admin.setConsentRecord({ ...pair, optIn: true })).consentRecord;

  test.each([
    ["an opt-in", optIn],
    ["a new consent", ({ pair }) => server.admin.createConsent({ consent: pair })],
    ["an acceptance", ({ request: { id, etag } }) => server.admin.acceptConsentRequest({ id, etag })],
  ])("comes after it if it has no given_time: %s", async (_, agree) => {
    const grant = await setUp();
    const { person, partner, pair, id } = grant;
    const request = await ask(partner, person);
    const optOut = () => server.admin.setConsentRecord({ ...pair, optIn: false });
    const { consent } = await inTurn(person, optOut, () => agree({ pair, request }));
    expect(consent.state).toBe("CONSENT_STATE_ACTIVE");
    expect(ms(consent.givenTime)).toBeGreaterThan(ms((await rowOf(id)).end_time));
  });

  test("is late paperwork if it was given before the withdrawal's entry", async () => {
    const { person, pair, id } = await setUp();
    const late = () => failureOf(server.admin.createConsent({ consent: { ...pair, givenTime: inMs(0) } }));
    expect((await inTurn(person, () => server.admin.revokeConsent({ id }), late)).reason).toBe("CONSENT_WITHDRAWN");
  });

  // This moves the ledger's clock ahead, where it stands still, so it comes last.
  test("comes after it within one millisecond too", async () => {
    const grant = await setUp();
    await server.sql("update ledger_head set time = $1", [inMs(600_000)]);
    for (let round = 0; round < 2; round++) {
      await server.admin.setConsentRecord({ ...grant.pair, optIn: false });
      expect((await optIn(grant)).consent.state).toBe("CONSENT_STATE_ACTIVE");
      expect((await check(grant.partner, grant.person)).decision).toBe("DECISION_ALLOW");
    }
  });
});
