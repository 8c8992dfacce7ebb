import { realAnswer, realDecision } from "./real.ts";
import { referenceDecision } from "./reference.ts";
import { individual } from "./scenarios.ts";

// Builders for named cases. It is day 100, and an NGO asks to consume an individual for service delivery.

export function may(fields, rest = {}) {
  return { resourceType: "individual", operation: "consume", purposes: ["service_delivery"], fields, ...rest };
}
export const mayStudy = (fields) => may(fields, { purposes: ["research"] });
export const mayProvide = (fields) => may(fields, { operation: "provide", purposes: [] });
export const mayHarvest = (fields) => may(fields, { resourceType: "harvest" });

export function active(permission = may(["name"]), rest = {}) {
  const recipients = { organizationIds: rest.organizationTypes ? [] : ["ours"], organizationTypes: [] };
  return { status: "given", start: 0, end: 200, ...recipients, permissions: [permission].flat(), ...rest };
}
export const expired = (end, permission?) => active(permission, { end });
export const revoked = (revokedAt, permission?) => active(permission, { status: "revoked", revokedAt });
export const refused = (start, permission?) => active(permission, { status: "refused", start });

export function ngo(rest = {}) {
  const purposes = ["service_delivery", "research"];
  return { organizationId: "ours", organizationType: "ngo", disabled: false, purposes, ...rest };
}
export const lawful = (fields, end?) => ngo({ legalBasis: { end }, ceiling: [may(fields, { purposes: [] })] });

export const providing = { operation: "provide", purpose: "" };
export const nobody = { subject: undefined };

/** The real answer for a subject with these consents (ids `c0`, `c1`, ...). The reference has to give it too. */
export function decide(consents, rest = {}) {
  const subject = { id: "ada", consents: consents.map((consent, i) => ({ id: `c${i}`, ...consent })) };
  const input = { type: individual, operation: "consume", purpose: "service_delivery", mask: [] };
  const scenario = { now: 100, subject, client: ngo(), ...input, ...rest };
  expect(realDecision(scenario)).toEqual(referenceDecision(scenario));
  return realAnswer(scenario);
}
