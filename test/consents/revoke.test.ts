import { addPartner, addPerson, check, giveConsent } from "../support/fixtures.ts";
import { useServer } from "../support/server.ts";
import { failureOf } from "../support/wait.ts";

const server = useServer();

async function setUp(fields = {}) {
  const [partner, person] = [await addPartner(server), await addPerson(server)];
  return { partner, person, consent: await giveConsent(server, person, partner, fields) };
}

describe("RevokeConsent", () => {
  test("keeps who, when and why, and changes nothing the second time", async () => {
    const { consent } = await setUp();
    const first = await server.admin.revokeConsent({ id: consent.id, reason: "Moved away" });
    expect(first.consent).toMatchObject({
      state: "CONSENT_STATE_REVOKED",
      revision: 2,
      revocation: { actor: { clientId: "admin" }, reason: "Moved away", time: expect.any(String) },
    });
    expect(await server.admin.revokeConsent({ id: consent.id, reason: "Again" })).toEqual(first);
  });

  test("makes one entry when revocations race", async () => {
    const { consent } = await setUp();
    const replies = await Promise.all([1, 2, 3, 4, 5].map(() => server.admin.revokeConsent({ id: consent.id })));
    expect(new Set(replies.map(({ position }) => position)).size).toBe(1);
    const { entries } = await server.admin.listEntries({ consentId: consent.id });
    expect(entries.map(({ eventType }) => eventType)).toEqual([
      "EVENT_TYPE_CONSENT_REVOKED",
      "EVENT_TYPE_CONSENT_GIVEN",
    ]);
  });

  test("names the other consents that still let the recipient in", async () => {
    const { partner, person, consent } = await setUp();
    const byType = await giveConsent(server, person, partner, { organizationTypes: ["ngo"] });
    await giveConsent(server, person, partner, { organizationTypes: ["research"] });
    expect((await server.admin.revokeConsent({ id: consent.id })).remainingConsentIds).toEqual([byType.id]);
    expect((await check(partner, person)).consentIds).toEqual([byType.id]);
  });

  test("lets a recipient give up only a consent that names it alone", async () => {
    const { partner, person, consent } = await setUp();
    const byType = await giveConsent(server, person, partner, { organizationTypes: ["ngo"] });
    const stranger = await addPartner(server, { type: "private" });
    expect((await failureOf(partner.revokeConsent({ id: byType.id }))).reason).toBe("NOT_PERMITTED");
    expect((await failureOf(stranger.revokeConsent({ id: consent.id }))).reason).toBe("NOT_FOUND");
    expect((await partner.revokeConsent({ id: consent.id })).consent.revocation.givenUp).toBe(true);
  });

  test("refuses a stale etag, and names the state of a refusal", async () => {
    const { partner, person, consent } = await setUp();
    expect((await failureOf(server.admin.revokeConsent({ id: consent.id, etag: '"9"' }))).code).toBe("aborted");
    expect((await check(partner, person)).decision).toBe("DECISION_ALLOW");
    const refusal = (await setUp({ state: "CONSENT_STATE_REFUSED" })).consent;
    expect(await failureOf(server.admin.revokeConsent({ id: refusal.id }))).toMatchObject({
      code: "failed_precondition",
      metadata: { state: "refused" },
    });
  });
});
