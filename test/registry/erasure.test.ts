import { addAgreement, refusal } from "../agreements/helpers.ts";
import { ask, listed, state } from "../consents/requests/helpers.ts";
import { entriesAfter, headOf, whenBlocked, withHeadLocked, withLocked } from "../guarantees/ledger.ts";
import { connect } from "../support/database.ts";
import { dumpDecrypted } from "../support/encryption.ts";
import {
  addController,
  addPartner,
  addPerson,
  giveConsent,
  idSystem,
  inDays,
  permission,
  signIn,
  unique,
} from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();
const erase = ({ id }) => server.admin.eraseIndividual({ subject: id });
const setUp = () => Promise.all([addPartner(server), addPerson(server), addPerson(server)]);
const actingFor = ({ id }) => ({
  delegate: { relationship: "RELATIONSHIP_GUARDIAN", subject: id, evidence: { reference: "Order 1" } },
});

/** Runs `work` while a person's erasure is under way, held up at their row. */
async function whileErasing(person, work) {
  const session = await connect(server.databaseUrl);
  await session.query("begin");
  await session.query("select from subjects where id = $1 for update", [person.id]);
  const erased = erase(person);
  await whenBlocked(server, 1)
    .then(work)
    .finally(() => session.end());
  await erased;
}

describe("an erasure that is under way", () => {
  test("does not hold up someone else's revocation", async () => {
    const [partner, person, other] = await setUp();
    const { id } = await giveConsent(server, other, partner);
    await whileErasing(person, async () => {
      expect((await server.admin.revokeConsent({ id })).consent.state).toBe("CONSENT_STATE_REVOKED");
    });
  });

  test("does not hold up disabling a client, nor the changes after that", async () => {
    const [partner, person, other] = await setUp();
    const [, { id }] = [await giveConsent(server, person, partner), await giveConsent(server, other, partner)];
    const start = await headOf(server);
    await whileErasing(person, async () => {
      await server.admin.updateClient({ client: { id: partner.clientId, disabled: true } });
      await server.admin.revokeConsent({ id });
    });
    const events = (await entriesAfter(server, start)).map(({ eventType }) => eventType.slice(11));
    expect(events).toEqual(["CLIENT_CHANGED", "TOKEN_REVOKED", "CONSENT_REVOKED", "CONSENT_REVOKED", "SUBJECT_ERASED"]);
  });

  test("is not made if its client loses the scope meanwhile", async () => {
    const [controller, person] = [await addController(server), await addPerson(server)];
    const { erased } = await withLocked(
      server,
      `select from subjects where id = '${person.id}' for update`,
      async () => {
        const erased = failureOf(controller.eraseIndividual({ subject: person.id }));
        await whenBlocked(server, 1);
        await server.admin.updateClient({ client: { id: controller.clientId, scopes: ["registry:read"] } });
        return { erased };
      },
    );
    expect((await erased).reason).toBe("INSUFFICIENT_SCOPE");
    expect((await controller.getIndividual({ subject: person.id })).individual.name.given).toBe("Ada");
  });

  test("lets nobody name the person as a delegate", async () => {
    const [partner, person, ward] = await setUp();
    await whileErasing(person, async () => {
      const refused = await refusal(giveConsent(server, ward, partner, actingFor(person)));
      expect(refused).toBe("failed_precondition being erased");
    });
  });

  test("neither undoes nor misses a revocation of a consent that the person gave for another", async () => {
    const [partner, person, ward] = await setUp();
    const { id } = await giveConsent(server, ward, partner, actingFor(person));
    const calls = await withHeadLocked(server, async () => {
      const revoked = server.admin.revokeConsent({ id });
      await whenBlocked(server, 1);
      const erased = erase(person);
      await whenBlocked(server, 2);
      return [revoked, erased];
    });
    await Promise.all(calls);
    expect((await server.admin.getConsent({ id })).consent.state).toBe("CONSENT_STATE_REVOKED");
    expect(JSON.stringify(await server.admin.listConsentRevisions({ id }))).not.toContain(person.id);
  });
});

describe("an old file", () => {
  const outcomes = ({ results }) => results.map(({ outcome, error }) => error?.reason ?? outcome.slice(15));
  const run = async (individuals, options) =>
    outcomes(await server.admin.importIndividuals({ individuals, ...options }));

  test("enrols an erased person under no spelling of any identifier, unless that is allowed on record", async () => {
    const [a, b, fresh] = [1, 2, 3].map(() => ({ system: idSystem, value: unique("E") }));
    await erase(await addPerson(server, { identifier: [a, b] }));
    expect((await dumpDecrypted(server)).erased_identifiers).not.toContain(a.value);
    const rows = [{ identifier: [{ ...a, value: `${a.value}\u200b` }] }, { identifier: [fresh, b] }];
    const start = await headOf(server);
    for (const options of [{ validateOnly: true }, { updateExisting: true }, {}]) {
      expect(await run(rows, options)).toEqual(["ERASED", "ERASED"]);
    }
    expect(await headOf(server)).toBe(start);

    const stranger = { identifier: [{ system: idSystem, value: unique("E") }] };
    expect(await run([rows[1], stranger], { allowErased: true })).toEqual(["CREATED", "CREATED"]);
    const [first, ...rest] = await entriesAfter(server, start);
    expect(rest.filter(({ target }) => target.type === "erasure_override")).toMatchObject([
      { subjectId: first.subjectId },
    ]);
  });

  test("enrols nobody again by an identifier that was replaced, before their erasure or after it", async () => {
    const [old, mistyped, current] = [1, 2, 3].map(() => ({ system: idSystem, value: unique("E") }));
    const person = await addPerson(server, { identifier: [old, mistyped] });
    const individual = { identifier: [current] };
    await server.admin.updateIndividual({ subject: person.id, individual, updateMask: "identifier" });
    const owner = await addPerson(server, { identifier: [mistyped] });
    expect(await run([{ identifier: [old] }], { allowErased: true })).toEqual(["ALREADY_EXISTS"]);
    expect(await run([{ identifier: [old, current] }])).toEqual(["UNCHANGED"]);

    const survivor = await addPerson(server);
    await server.admin.mergeIndividuals({ subject: survivor.id, duplicate: person.id });
    await erase(survivor);
    expect(await run([{ identifier: [old] }, owner.individual], { updateExisting: true })).toEqual([
      "ERASED",
      "UPDATED",
    ]);
    expect(JSON.stringify((await dumpDecrypted(server)).former_identifiers)).not.toContain(person.id);
  });

  test("gives someone who has come back neither their old values nor their old consents", async () => {
    const [partner, person] = await setUp();
    await erase(person);
    const beforeReturn = inDays(-1);
    const back = await addPerson(server, { identifier: person.individual.identifier });
    expect(await run([person.individual])).toEqual(["UNCHANGED"]);
    expect(await run([person.individual], { updateExisting: true })).toEqual(["ERASED"]);

    const terms = { subject: person.subject, organizationIds: [partner.organizationId], permissions: [permission()] };
    const afterReturn = (await server.sql("select ledger_now() as time"))[0].time.toISOString();
    const rows = [
      {},
      { givenTime: beforeReturn },
      { givenTime: beforeReturn, subject: back.id },
      { givenTime: inDays(-9), state: "CONSENT_STATE_REFUSED" },
      { givenTime: afterReturn },
    ].map((fields) => ({ consent: { ...terms, ...fields } }));
    expect(outcomes(await server.admin.importConsents({ rows }))).toEqual([
      ...Array(3).fill("CONSENT_WITHDRAWN"),
      "CREATED",
      "CREATED",
    ]);
  });
});

describe("a hold", () => {
  const reference = "Court case 7/26";
  const place = ({ id }, fields) =>
    server.admin.createErasureHold({ erasureHold: { subject: id, reference, expireTime: inDays(9), ...fields } });

  test("stops every erasure until it is released or ends, and only the person and the controller see it", async () => {
    const [partner, person, other] = await setUp();
    const [own, stranger] = [await signIn(server, person), await signIn(server, other)];
    const start = await headOf(server);
    const { erasureHold: short } = await place(person, { expireTime: inDays(1) });
    const { erasureHold: long } = await place(person);
    const held = { code: "failed_precondition", reason: "ERASURE_HELD" };
    for (const caller of [server.admin, own]) {
      const subject = { subject: person.id };
      expect(await failureOf(caller.eraseIndividual(subject))).toMatchObject(held);
      expect(await failureOf(caller.forgetConsentRecords(subject))).toMatchObject(held);
      expect((await caller.eraseIndividual({ ...subject, validateOnly: true })).erasureHolds).toEqual([long, short]);
      expect((await caller.listErasureHolds(subject)).erasureHolds).toMatchObject([{ reference }, { reference }]);
    }
    expect(await Array.fromAsync(own.exportSubjectData({}))).toContainEqual({
      erasureHolds: { erasureHolds: [long, short] },
    });
    expect((await failureOf(own.releaseErasureHold({ id: long.id }))).code).toBe("permission_denied");
    expect((await failureOf(partner.listErasureHolds({ subject: person.id }))).code).toBe("permission_denied");
    expect((await failureOf(stranger.listErasureHolds({ subject: person.id }))).reason).toBe("NOT_FOUND");

    await server.admin.releaseErasureHold({ id: long.id });
    expect(await failureOf(erase(person))).toMatchObject(held);
    await server.sql("update erasure_holds set expire_time = ledger_now() where id = $1", [short.id]);
    await erase(person);
    const entries = (await entriesAfter(server, start)).filter(({ target }) => target?.type === "erasure_hold");
    expect(entries.map(({ call, target }) => [call, target.id])).toEqual([
      ["CreateErasureHold", short.id],
      ["CreateErasureHold", long.id],
      ["ReleaseErasureHold", long.id],
    ]);
    expect(JSON.stringify(await dumpDecrypted(server))).not.toContain(reference);
    expect((await failureOf(place(person))).reason).toBe("NOT_FOUND");
  });

  test("needs a reference and an end in the future", async () => {
    const person = await addPerson(server);
    const bad = [{ reference: " " }, { expireTime: null }, { expireTime: inDays(-1) }];
    const failures = await Promise.all(bad.map((fields) => failureOf(place(person, fields))));
    expect(failures.map(({ metadata }) => metadata.field.slice(13))).toEqual([
      "reference",
      "expire_time",
      "expire_time",
    ]);
  });

  test("stops an erasure that began before it was committed", async () => {
    const person = await addPerson(server);
    const calls = await withHeadLocked(server, async () => {
      const placed = place(person);
      await whenBlocked(server, 1);
      const erased = failureOf(erase(person));
      await whenBlocked(server, 2);
      return [placed, erased];
    });
    expect((await Promise.all(calls))[1].reason).toBe("ERASURE_HELD");
  });
});

test("erasure removes a consent that was requested under a forgettable agreement", async () => {
  const [partner, person] = await setUp();
  const { agreement } = await addAgreement(server, partner, { forgettable: true });
  const { id, etag } = await ask(partner, person, { agreementId: agreement.id });
  const { consent } = await server.admin.acceptConsentRequest({ id, etag });
  expect((await erase(person)).removedConsentIds).toEqual([consent.id]);
});

test("where individual denies on missing consent, unanswered requests outlive an erasure, and lead to nobody", async () => {
  await server.admin.updateResourceType({ resourceType: { id: "individual", onMissingConsent: "FALLBACK_DENY" } });
  const [partner, person] = await setUp();
  const [pending, retracted, rejected] = await Promise.all([1, 2, 3].map(() => ask(partner, person)));
  await partner.retractConsentRequest({ id: retracted.id });
  await server.admin.rejectConsentRequest({ id: rejected.id });
  const { consentRequests } = await partner.listConsentRequests({});

  expect((await erase(person)).kept.map(({ reason }) => reason)).toContain("KEPT_REASON_UNANSWERED_REQUESTS");
  expect(await partner.listConsentRequests({})).toEqual({
    consentRequests: consentRequests.filter(({ id }) => id !== rejected.id),
  });
  expect((await dumpDecrypted(server)).consent_requests).not.toContain(person.id);
  expect(await listed(server.admin, { subject: person.subject })).toEqual([]);
  expect(await listed(await signIn(server, await addPerson(server, person.individual)))).toEqual([]);
  expect(await refusal(server.admin.acceptConsentRequest({ id: pending.id, etag: pending.etag }))).toMatch(
    /^not_found/,
  );
  expect((await partner.retractConsentRequest({ id: pending.id })).consentRequest.state).toBe(state("RETRACTED"));
});
