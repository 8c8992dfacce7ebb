import { addPartner, addPerson, giveConsent } from "../support/fixtures.ts";

export async function newGrant(server, client = {}) {
  const [partner, person] = await Promise.all([addPartner(server, client), addPerson(server)]);
  return { partner, person, consent: await giveConsent(server, person, partner) };
}

/** "ok", or the reason why a call failed. */
export const outcomeOf = (call) =>
  call.then(
    () => "ok",
    (error) => error.reason ?? error.message,
  );

/** A token request as a proxy would pass it on from an address: `{ status, headers, body }`. */
export async function tokenFrom({ httpUrl }, address, { clientId, clientSecret }) {
  const response = await fetch(`${httpUrl}/oauth/token`, {
    method: "POST",
    headers: { authorization: `Basic ${btoa(`${clientId}:${clientSecret}`)}`, "x-forwarded-for": address },
    body: new URLSearchParams({ grant_type: "client_credentials" }),
  });
  return { status: response.status, headers: response.headers, body: await response.json() };
}

/** The results of doing something so many times, one after another. */
export async function inTurn(count, step) {
  const results = [];
  for (let i = 0; i < count; i++) results.push(await step(i));
  return results;
}
