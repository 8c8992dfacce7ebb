import type { Entry } from "../../../gen/consentd/v1/entry_pb.ts";
import type { Webhook } from "../../../gen/consentd/v1/webhook_pb.ts";
import { type Caller, clientCaller } from "../../core/caller.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { Core } from "../../core/core.ts";
import type { Cursor } from "../../ledger/event-pages.ts";
import { findPositionBefore } from "../../ledger/positions.ts";
import type { WebhookRow } from "../../store/entities/webhooks.ts";
import { concerns } from "../audience.ts";

/** Whose stream a webhook hears. Undefined while its client could not open one. */
export function findListener(catalog: Catalog, clientId: string | null | undefined): Caller | undefined {
  if (!clientId) return { kind: "system", credential: undefined };
  const caller = clientCaller(catalog, clientId);
  return caller?.scopes.includes("events:watch") ? caller : undefined;
}

export function hears(catalog: Catalog, { eventTypes }: Webhook, listener: Caller, entry: Entry): boolean {
  return (eventTypes.length === 0 || eventTypes.includes(entry.eventType)) && concerns(catalog, listener, entry);
}

/**
 * A webhook's place in the ledger. A restore takes the cursor back with the ledger, but a delivery that was in flight
 * can then write one from the lost history. Whatever the new history adds is later in time, so time finds the place.
 */
export async function loadCursor({ tail, database }: Core, row: WebhookRow): Promise<Cursor> {
  const cursor = await tail.findCursor(row.cursorPosition);
  if (cursor?.pin === row.cursorPin) return cursor;
  const earlier = await tail.findCursor(await findPositionBefore(database.em(), row.cursorTime));
  if (!earlier) throw new Error("the ledger was replaced while a cursor was being placed");
  return earlier;
}
