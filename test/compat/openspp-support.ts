import { addPartner, addPerson, giveConsent, permission } from "../support/fixtures.ts";
import { rest } from "../support/rest.ts";

export const base = "/api/v2/spp";

export function spp(server, as, method, path, body = undefined, headers = {}) {
  return rest(server, method, base + path, { as, body, headers });
}

export function consentHeaders({ headers }) {
  const sent = [...headers].filter(([name]) => name.startsWith("x-consent-"));
  return Object.fromEntries(sent.map(([name, value]) => [name.slice("x-consent-".length), value]));
}

/** A new partner and person, with a consent between them of these permissions' fields, if any are given. */
export async function pair(server, permissions = undefined, { person: fields = {}, consent = {}, client = {} } = {}) {
  const [partner, person] = await Promise.all([addPartner(server, client), addPerson(server, fields)]);
  const terms = { permissions: permissions?.map(permission), ...consent };
  const given = permissions && (await giveConsent(server, person, partner, terms));
  const path = `/Individual/${person.subject}`;
  const read = (query = "", headers = {}) => spp(server, partner, "GET", path + query, undefined, headers);
  return { partner, person, consent: given, path, read };
}

export function consentBody(person, grantee, fields = {}) {
  return {
    resourceType: "Consent",
    registrant: { reference: `Individual/${person.subject}` },
    grantee: { reference: `Organization/${grantee}` },
    scope: [{ resourceType: "individual", fieldAccess: "basic", purpose: "service_delivery" }],
    ...fields,
  };
}

export const gender = (code, display) => ({ coding: [{ system: "urn:iso:std:iso:5218", code, display }] });
