import { WebhookOutcome, WebhookOutcomeSchema } from "../../../gen/consentd/v1/webhook_pb.ts";
import { type Loop, startLoop } from "../../common/loop.ts";
import type { Core } from "../../core/core.ts";
import type { Cursor } from "../../ledger/event-pages.ts";
import { latestEventSql } from "../../ledger/subqueries.ts";
import type { WebhookRow } from "../../store/entities/webhooks.ts";
import { findListener, hears, loadCursor } from "./feed.ts";
import { isDueSql, type Lease, leaseMs, leaseOn } from "./lease.ts";
import { post, type Result, type WebhookRequest } from "./post.ts";
import { buildWebhookRequest } from "./request.ts";
import { resolveName } from "./resolve.ts";
import { toWebhook } from "./store.ts";

const pollMs = 250;
const attemptMs = 10_000;
/** What must be left of the lease after an attempt, to note its result. */
const settleMs = 3000;

// The comparison of times finds a cursor that is ahead because it comes from another history.
const waitingSql = `
  select id, client_id from webhooks, (${latestEventSql}) latest
  where ${isDueSql} and coalesce(lease_end_time <= now(), true)
    and (latest.position > cursor_position or latest.time > cursor_time)`;

interface Sender {
  core: Core;
  stopping: AbortSignal;
  /** Runs database work in turn, so that hundreds of webhooks take one connection from changes, not the whole pool. */
  inTurn<T>(work: () => Promise<T>): Promise<T>;
}

interface Delivery {
  row: WebhookRow;
  cursor: Cursor;
  outgoing: WebhookRequest;
}

/** The next message, if any. The webhook and its client are read anew for each, so a change holds from the next one. */
async function findNextDelivery(core: Core, lease: Lease): Promise<Delivery | "more" | undefined> {
  const lastStart = performance.now() + leaseMs - attemptMs - settleMs;
  const row = await lease.hold();
  if (!row) return undefined;
  await core.tail.catchUp();
  const { events, through } = await core.tail.after((await loadCursor(core, row)).position);
  // After the events, so that none is judged by a catalogue older than itself.
  const catalog = await core.catalogs.refresh();
  const listener = findListener(catalog, row.clientId);
  if (!listener) return undefined;
  const webhook = toWebhook(core.keys, row);
  const at = events.findIndex(({ entry }) => hears(catalog, webhook, listener, entry));
  const event = events[at];
  if (!event) {
    await lease.moveTo(through);
    return events.length > 0 ? "more" : undefined;
  }
  const skipped = events[at - 1];
  if (skipped) await lease.moveTo(skipped.cursor);
  if (performance.now() > lastStart) return "more";
  return { row, cursor: event.cursor, outgoing: buildWebhookRequest(core.keys, row, listener, event, Date.now()) };
}

async function attempt({ core, stopping }: Sender, outgoing: WebhookRequest): Promise<Result> {
  const ending = new AbortController();
  const end = (): void => ending.abort();
  const timer = setTimeout(end, attemptMs);
  const signal = AbortSignal.any([stopping, ending.signal]);
  const result = await post({ ranges: core.webhookRanges, resolve: resolveName }, outgoing, signal);
  clearTimeout(timer);
  end(); // Or `stopping` would keep this attempt's listeners alive.
  return result;
}

/** Sends one webhook its events, one by one, until none is left or one fails. */
async function drain(sender: Sender, id: string): Promise<void> {
  const { core, stopping, inTurn } = sender;
  const lease = leaseOn(core.database, id);
  while (!stopping.aborted) {
    const delivery = await inTurn(() => findNextDelivery(core, lease));
    if (delivery === "more") continue;
    if (!delivery) break;
    const { row, cursor, outgoing } = delivery;
    const result = await attempt(sender, outgoing);
    if (stopping.aborted && result.outcome === WebhookOutcome.TIMED_OUT) break; // Not the endpoint's fault.
    await inTurn(() => lease.settle(row, cursor, result));
    if (result.outcome !== WebhookOutcome.DELIVERED) {
      const line = {
        webhook: id,
        outcome: WebhookOutcomeSchema.value[result.outcome]?.localName,
        httpStatus: result.httpStatus,
      };
      if (row.failureCount === 0) core.log.warn(line, "a webhook delivery failed, and will be retried");
      break;
    }
  }
  await inTurn(lease.release);
}

/** Delivers webhooks. Each has a task of its own, which holds no connection to the database while it waits for a reply. */
export function startWebhooks(core: Core): Loop {
  const stopping = new AbortController();
  const tasks = new Map<string, Promise<void>>();
  let queue: Promise<unknown> = Promise.resolve();
  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = queue.then(work);
    queue = done.catch(() => {});
    return done;
  }

  const polling = startLoop("webhooks", pollMs, core.log, async () => {
    const waiting = await core.database.hot<[string, string | null]>("waiting webhooks", waitingSql);
    if (waiting.length === 0) return;
    const catalog = await core.catalogs.refresh();
    for (const [id, clientId] of waiting) {
      if (tasks.has(id) || !findListener(catalog, clientId)) continue;
      // A task that fails keeps its lease, which spaces out the next tries.
      const task = drain({ core, stopping: stopping.signal, inTurn }, id)
        .catch((error) => core.log.error({ webhook: id, error }, "a webhook could not be served, and will be retried"))
        .finally(() => tasks.delete(id));
      tasks.set(id, task);
    }
  });

  return {
    async stop() {
      stopping.abort();
      await polling.stop();
      await Promise.all(tasks.values());
    },
  };
}
