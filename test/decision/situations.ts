import { addPerson, check, idSystem, unique } from "../support/fixtures.ts";
import { everything } from "./people.ts";

export const basic = "identifier,active,name";
export const demographic = `${basic},birthDate,gender`;
export const contact = `${demographic},telecom,address`;
export const full = `${contact},photo`;

/** A year-long consent that ran out at the end of 2021. */
export const lapsed = {
  givenTime: "2021-01-01T00:00:00Z",
  expireTime: "2022-01-01T00:00:00Z",
};

/** Someone with every field filled in, and a second identifier that a minimal answer must not give away. */
export function addFarmer(server) {
  const identifier = [idSystem, "urn:example:card"].map((system) => ({ system, value: unique("F") }));
  return addPerson(server, { ...everything, identifier });
}

export function allowed(allowedMask, scope, rest = {}) {
  return { decision: "ALLOW", reason: "CONSENT", status: "active", allowedMask, scope, ...rest };
}
export const minimal = (reason, status, rest = {}) => ({
  decision: "MINIMAL",
  reason,
  status,
  allowedMask: "identifier",
  ...rest,
});
export const denied = (reason, status = "no_consent") => ({ decision: "DENY", reason, status });
export const unconsented = minimal("NO_CONSENT", "no_consent");

function releasedOf({ id, individual }, { decision, allowedMask }) {
  if (decision === "DENY") return undefined;
  if (decision === "MINIMAL") return { identifier: [individual.identifier[0]] };
  const released = { id, etag: expect.any(String) };
  for (const [field, key] of allowedMask.split(",").map((path) => path.split("."))) {
    released[field] = key ? { [key]: individual[field][key] } : individual[field];
  }
  return released;
}

/**
 * Checks and reads as the partner, and holds both answers, the data, the metadata and both ledger entries to
 * `expected`. `consents` are those that the ledger must name; `lastDay` is the `x-consent-expires` date, if it matters.
 */
export async function expectOutcome(server, partner, person, expected, { purpose, mask } = {}) {
  const { allowedMask, withheldMask, scope, status, lastDay, consents } = expected;
  const stated = purpose ?? "service_delivery";
  const answer = { decision: `DECISION_${expected.decision}`, reason: `REASON_${expected.reason}`, purpose: stated };
  const masksOf = (message) => [message.allowedMask, message.withheldMask];

  const access = await check(partner, person, { purpose, requestedMask: mask });
  expect(access).toMatchObject(answer);
  expect([...masksOf(access), access.scope]).toEqual([allowedMask, withheldMask, scope]);

  const read = await partner
    .getIndividual({ subject: person.subject, purpose, readMask: mask })
    .catch((error) => error);
  expect(read.individual).toEqual(releasedOf(person, expected));
  if (read.individual) expect(read.access).toEqual({ ...access, position: expect.any(String) });
  else expect(read).toMatchObject({ code: "permission_denied", reason: "CONSENT_REQUIRED" });

  const expires = ["active", "expired"].includes(status) ? expect.stringMatching(/^\d{4}-\d\d-\d\d$/) : undefined;
  expect(Object.fromEntries(Object.entries(read.headers).filter(([name]) => name.startsWith("x-consent-")))).toEqual({
    "x-consent-status": status,
    "x-consent-scope": scope && `individual:${scope}`,
    "x-consent-expires": lastDay ?? expires,
    "x-consent-purpose": stated,
  });

  const positions = { CheckAccess: access.position, GetIndividual: (read.access ?? read.metadata).position };
  for (const [call, position] of Object.entries(positions)) {
    const { entry } = await server.admin.getEntry({ position });
    expect(entry).toMatchObject({
      ...answer,
      call,
      kind: "ENTRY_KIND_DECISION",
      clientId: partner.clientId,
      subjectId: person.id,
    });
    expect(masksOf(entry)).toEqual([allowedMask, withheldMask]);
    expect(entry.consentIds ?? []).toEqual((consents ?? []).map(({ id }) => id).sort());
  }
}
