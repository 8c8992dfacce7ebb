import { appendSql, encodeArguments } from "../../src/ledger/append-arguments.ts";
import { eventsThrough } from "../support/api.ts";
import { addPerson, giveConsent } from "../support/fixtures.ts";
import { entriesAfter } from "./ledger.ts";

export const positionsOf = (items) => items.map(({ position }) => Number(position));

/** The positions of the events that the ledger holds after a position. */
export async function storedEvents(server, after) {
  return positionsOf((await entriesAfter(server, after)).filter(({ eventType }) => eventType));
}

/** What a caller is told of the entries after one position, through another. */
export async function heard(api, afterPosition, through) {
  const stream = api.watchEvents({ afterPosition });
  try {
    return await eventsThrough(stream, through);
  } finally {
    stream.close();
  }
}

/** Every message stands at or past the one before, and all of `stored` up to where it stands has been delivered. */
export function expectNeverAhead(messages, stored) {
  const positions = messages.map(({ position = 0 }) => Number(position));
  expect(positions).toEqual(positions.toSorted((a, b) => a - b));
  let delivered = 0;
  for (const [i, { events = [] }] of messages.entries()) {
    delivered += events.length;
    expect(delivered).toBe(stored.filter((position) => position <= positions[i]).length);
  }
}

export function giveConsents(server, partner, count) {
  return Promise.all(Array.from({ length: count }, async () => giveConsent(server, await addPerson(server), partner)));
}

/** Appends far more events than calls could make in a test's time. They concern controllers only. */
export function appendEvents(server, count, fields = {}) {
  const id = "00000000-0000-4000-8000-000000000000";
  const entry = {
    columns: { kind: "ENTRY_KIND_CHANGE", eventType: "EVENT_TYPE_CONSENT_REVOKED", subjectId: id, consentIds: [id] },
    body: { call: "RevokeConsent", ...fields },
  };
  return server.sql(appendSql, encodeArguments(Array(count).fill(entry)));
}
