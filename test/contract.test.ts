import { eventsThrough } from "./support/api.ts";
import { addPartner, addPerson, check, giveConsent } from "./support/fixtures.ts";
import { useServer } from "./support/server.ts";
import { protocols } from "./support/transports.ts";
import { failureOf } from "./support/wait.ts";

const server = useServer();

describe.each(protocols)("over %s", (protocol) => {
  test("a partner checks, reads, hears of the revocation and is refused", async () => {
    const partner = await addPartner(server, { protocol });
    const person = await addPerson(server);
    const consent = await giveConsent(server, person, partner);
    const stream = partner.watchEvents();
    await stream.next();

    expect(await check(partner, person, { requestedMask: "name,telecom" })).toMatchObject({
      decision: "DECISION_ALLOW",
      allowedMask: "name",
      withheldMask: "telecom",
    });
    const read = await partner.getIndividual({ subject: person.subject, readMask: "name,telecom" });
    expect(read.individual).toEqual({ id: person.id, etag: expect.any(String), name: person.individual.name });
    expect(read.headers["x-consent-status"]).toBe("active");

    const { position } = await server.admin.revokeConsent({ id: consent.id });
    expect(await eventsThrough(stream, position)).toMatchObject([
      { type: "EVENT_TYPE_CONSENT_REVOKED", consentId: consent.id, subjectId: person.id, position },
    ]);
    stream.close();
    expect(await failureOf(partner.getIndividual({ subject: person.subject }))).toMatchObject({
      code: "permission_denied",
      reason: "CONSENT_REQUIRED",
      headers: { "x-consent-status": "no_consent" },
    });
    expect(await failureOf(server.as("none", protocol).watchEvents().next())).toMatchObject({
      reason: "INVALID_TOKEN",
    });
  });
});
