import { create, fromJson, type JsonValue } from "@bufbuild/protobuf";
import {
  type GetWebhookStatusRequest,
  WebhookAttemptSchema,
  WebhookState,
  type WebhookStatus,
  WebhookStatusSchema,
} from "../../../gen/consentd/v1/webhook_pb.ts";
import { toTimestamp } from "../../common/time.ts";
import type { Call } from "../../core/call.ts";
import type { Caller } from "../../core/caller.ts";
import type { Catalog } from "../../core/catalog.ts";
import type { Core } from "../../core/core.ts";
import { nextEventTypesSql } from "../../ledger/subqueries.ts";
import type { Database } from "../../store/database.ts";
import type { WebhookRow } from "../../store/entities/webhooks.ts";
import { findListener, hears, loadCursor } from "./feed.ts";
import { findWebhookRow, toWebhook } from "./store.ts";

const mostCounted = 10_000;

function toState(catalog: Catalog, row: WebhookRow): WebhookState {
  if (row.disabled) return WebhookState.DISABLED;
  if (!findListener(catalog, row.clientId)) return WebhookState.SUSPENDED;
  return row.failureCount > 0 ? WebhookState.RETRYING : WebhookState.ACTIVE;
}

/** Whose events wait: those of the client as it would be if it could listen. */
function awaitedBy(catalog: Catalog, clientId: string): Caller | undefined {
  const client = catalog.items.client.get(clientId);
  if (!client) return findListener(catalog, clientId);
  const restored = new Map([[clientId, { ...client, disabled: false, scopes: ["events:watch"] }]]);
  return findListener({ ...catalog, items: { ...catalog.items, client: restored } }, clientId);
}

export async function getWebhookStatus(
  core: Core,
  _call: Call,
  { id }: GetWebhookStatusRequest,
): Promise<{ status: WebhookStatus }> {
  const row = await findWebhookRow(core.database.em(), id);
  const webhook = toWebhook(core.keys, row);
  const head = await core.tail.catchUp();
  // After the head, so that no event up to there is judged by a catalogue older than itself.
  const catalog = await core.catalogs.refresh();
  const state = toState(catalog, row);
  let { position } = await loadCursor(core, row);
  const status = create(WebhookStatusSchema, {
    state,
    position: BigInt(position),
    lastAttempt: row.lastAttempt
      ? fromJson(WebhookAttemptSchema, row.lastAttempt as JsonValue, { ignoreUnknownFields: true })
      : undefined,
    lastDeliveryTime: toTimestamp(row.lastDeliveryTime?.getTime()),
    failureCount: row.failureCount,
    nextAttemptTime: state === WebhookState.RETRYING ? toTimestamp(row.nextAttemptTime?.getTime()) : undefined,
  });

  const listener = awaitedBy(catalog, webhook.clientId);
  let read = 0;
  while (listener && position < head.position && read < mostCounted) {
    const { events, through } = await core.tail.after(position);
    if (events.length === 0) break;
    const waiting = events.filter(({ entry }) => hears(catalog, webhook, listener, entry));
    status.backlog += waiting.length;
    status.oldestWaitingTime ??= waiting[0]?.entry.time;
    read += events.length;
    position = through.position;
  }
  status.backlogTruncated = read >= mostCounted && position < head.position;
  return { status };
}

/**
 * For metrics: the events past the cursors of enabled webhooks, in one statement. It looks 10,000 events ahead of each
 * and leaves audiences aside, so for a stuck webhook that is tied to a client it counts others' events too.
 */
export async function totalWebhookBacklog(database: Database): Promise<number> {
  const [{ total }] = await database.em().execute<[{ total: number }]>(
    `select count(*)::float8 as total from webhooks w, lateral (${nextEventTypesSql("w.cursor_position", mostCounted)}) e
     where not w.disabled and (w.event_types = '{}' or e.event_type = any (w.event_types))`,
  );
  return total;
}
