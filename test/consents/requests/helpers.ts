import { addPartner, addPerson, permission, signIn } from "../../support/fixtures.ts";

export const usageStatement = "To deliver food, and kept for a year.";
export const state = (name) => `CONSENT_REQUEST_STATE_${name}`;

/** A partner's request for `individual:basic`. Options are fields of the ConsentRequest. */
export async function ask(partner, { subject }, fields = {}) {
  const consentRequest = { subject, permissions: [permission()], usageStatement, ...fields };
  return (await partner.createConsentRequest({ consentRequest })).consentRequest;
}

/** A new partner's pending request to a new person, who is signed in as `me`. */
export async function pending(server, fields = {}, client = {}) {
  const [partner, person] = await Promise.all([addPartner(server, client), addPerson(server)]);
  const [me, request] = await Promise.all([signIn(server, person), ask(partner, person, fields)]);
  return { partner, person, me, request, id: request.id, etag: request.etag };
}

export const listed = async (api, filters = {}) =>
  ((await api.listConsentRequests(filters)).consentRequests ?? []).map(({ id }) => id);
