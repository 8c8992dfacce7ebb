import { addAgreement, refusal } from "../agreements/helpers.ts";
import { ask, listed, state } from "../consents/requests/helpers.ts";
import { entriesAfter, headOf, whenBlocked, withHeadLocked, withLocked } from "../guarantees/ledger.ts";
import { connect, dump } from "../support/database.ts";
import { addController, addPartner, addPerson, giveConsent, signIn } from "../support/fixtures.ts";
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

  expect((await erase(person)).kept.at(-1).reason).toBe("KEPT_REASON_UNANSWERED_REQUESTS");
  expect(await partner.listConsentRequests({})).toEqual({
    consentRequests: consentRequests.filter(({ id }) => id !== rejected.id),
  });
  expect((await dump(server.databaseUrl)).consent_requests).not.toContain(person.id);
  expect(await listed(server.admin, { subject: person.subject })).toEqual([]);
  expect(await listed(await signIn(server, await addPerson(server, person.individual)))).toEqual([]);
  expect(await refusal(server.admin.acceptConsentRequest({ id: pending.id, etag: pending.etag }))).toMatch(
    /^not_found/,
  );
  expect((await partner.retractConsentRequest({ id: pending.id })).consentRequest.state).toBe(state("RETRACTED"));
});
