import { randomUUID } from "node:crypto";
import { durationMs, type FieldMask } from "@bufbuild/protobuf/wkt";
import {
  type CreateWebhookRequest,
  type DeleteWebhookRequest,
  type GetWebhookRequest,
  type ListWebhooksRequest,
  type RotateWebhookSecretRequest,
  type UpdateWebhookRequest,
  type Webhook,
  WebhookSchema,
} from "../../../gen/consentd/v1/webhook_pb.ts";
import { Failure, invalid } from "../../common/errors.ts";
import { openSkippingPage } from "../../common/paging.ts";
import { dayMs, toTimestamp } from "../../common/time.ts";
import { applyUpdate } from "../../common/update-mask.ts";
import { checkEtag, formatEtag, required } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { addEntry, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import type { Cursor } from "../../ledger/event-pages.ts";
import { WebhookRow } from "../../store/entities/webhooks.ts";
import { formatSecret, parseSecret, prepare } from "./rules.ts";
import { encryptPart, findWebhookRow, toColumns, toWebhook } from "./store.ts";

/** Each can hold a socket open, so this bounds those too. */
const mostWebhooks = 500;
const longestGraceMs = 30 * dayMs;

function recordWrite(change: Change, id: string): void {
  addEntry(change, { target: { type: "webhook", id } });
}

/** The change may be what mends a failing webhook, so it is tried at once. */
const noBackoff = { nextAttemptTime: null, failureCount: 0 };

async function readWebhook({ database, keys }: Core, id: string): Promise<Webhook> {
  return toWebhook(keys, await findWebhookRow(database.em(), id));
}

/** Its change must run alone, so that no id is taken twice and the quota holds. It hears of what follows `head`. */
export async function addWebhook(
  core: Core,
  change: Change,
  sent: Webhook,
  key: Buffer,
  head: Cursor,
): Promise<string> {
  const { em } = change;
  const webhook = { ...sent, id: sent.id || randomUUID(), createTime: toTimestamp(change.now), etag: "" };
  prepare(webhook, undefined, change.catalog, core.webhookRanges);
  if (await em.count(WebhookRow, { id: webhook.id })) {
    throw new Failure("ALREADY_EXISTS", "webhook.id: is taken; choose another", { field: "webhook.id" });
  }
  if ((await em.count(WebhookRow)) >= mostWebhooks) {
    const limit = String(mostWebhooks);
    throw new Failure("QUOTA_EXCEEDED", `there may be ${limit} webhooks; delete one`, { limit });
  }
  await em.insert(WebhookRow, {
    id: webhook.id,
    ...toColumns(core.keys, webhook),
    sealedSecret: encryptPart(core.keys, "secret", webhook.id, key),
    cursorPosition: head.position,
    cursorPin: head.pin,
    cursorTime: new Date(head.time),
    failureCount: 0,
    lastAttempt: null,
  });
  recordWrite(change, webhook.id);
  return webhook.id;
}

export async function createWebhook(
  core: Core,
  call: Call,
  request: CreateWebhookRequest,
): Promise<{ webhook: Webhook; secret: string }> {
  const sent = required(request.webhook, "webhook");
  const key = parseSecret(request.secret);
  const head = await core.tail.catchUp();
  const { result } = await runChange(core, call, { request, stores: "id", catalog: true }, async (change) => ({
    id: await addWebhook(core, change, sent, key, head),
    secret: formatSecret(key),
  }));
  return { webhook: await readWebhook(core, result.id), secret: result.secret ?? "" };
}

export async function getWebhook(core: Core, _call: Call, { id }: GetWebhookRequest): Promise<{ webhook: Webhook }> {
  return { webhook: await readWebhook(core, id) };
}

export async function listWebhooks(
  core: Core,
  _call: Call,
  request: ListWebhooksRequest,
): Promise<{ webhooks: Webhook[]; nextPageToken: string }> {
  const { database, keys } = core;
  const page = openSkippingPage<string>(core.keys, request);
  const found = await database
    .em()
    .find(WebhookRow, { id: { $gt: page.after ?? "" } }, { orderBy: { id: "asc" }, ...page.window });
  const { rows, nextPageToken } = page.finish(
    found,
    (row) => row.id,
    (row) => row.sealedBody,
  );
  return { webhooks: rows.map((row) => toWebhook(keys, row)), nextPageToken };
}

/** Unlike other updates, it writes even if nothing differs, which is how a retry is asked for. */
export async function reviseWebhook(
  core: Core,
  change: Change,
  sent: Webhook,
  mask: FieldMask | undefined,
): Promise<{ id: string }> {
  const row = await findWebhookRow(change.em, sent.id, "webhook.id");
  const stored = toWebhook(core.keys, row);
  checkEtag(sent.etag, stored.etag, "webhook.etag");
  const webhook = applyUpdate(WebhookSchema, stored, sent, mask, ["id", "etag", "create_time"]);
  prepare(webhook, stored, change.catalog, core.webhookRanges);
  await change.em.nativeUpdate(WebhookRow, { id: row.id }, { ...toColumns(core.keys, webhook), ...noBackoff });
  recordWrite(change, row.id);
  return { id: row.id };
}

export async function updateWebhook(
  core: Core,
  call: Call,
  request: UpdateWebhookRequest,
): Promise<{ webhook: Webhook }> {
  const sent = required(request.webhook, "webhook");
  const { result } = await runChange(core, call, { request, stores: "id" }, (change) =>
    reviseWebhook(core, change, sent, request.updateMask),
  );
  return { webhook: await readWebhook(core, result.id) };
}

export async function deleteWebhook(
  core: Core,
  call: Call,
  request: DeleteWebhookRequest,
): Promise<Record<string, never>> {
  await runChange(core, call, { request, stores: "id" }, async (change) => {
    const row = await findWebhookRow(change.em, request.id);
    checkEtag(request.etag, formatEtag(row.version), "etag");
    await change.em.nativeDelete(WebhookRow, { id: row.id });
    recordWrite(change, row.id);
    return { id: row.id };
  });
  return {};
}

export async function rotateWebhookSecret(
  core: Core,
  call: Call,
  request: RotateWebhookSecretRequest,
): Promise<{ secret: string }> {
  const graceMs = request.gracePeriod ? durationMs(request.gracePeriod) : 0;
  if (graceMs < 0 || graceMs > longestGraceMs) throw invalid("grace_period", "must be from 0 seconds to 30 days");
  const key = parseSecret(request.secret);
  const { result } = await runChange(core, call, { request, stores: "id", catalog: true }, async (change) => {
    const row = await findWebhookRow(change.em, request.id);
    await change.em.nativeUpdate(
      WebhookRow,
      { id: row.id },
      {
        sealedOldSecret: graceMs > 0 ? row.sealedSecret : null,
        oldSecretEndTime: graceMs > 0 ? new Date(change.now + graceMs) : null,
        sealedSecret: encryptPart(core.keys, "secret", row.id, key),
        version: randomUUID(),
        ...noBackoff,
      },
    );
    recordWrite(change, row.id);
    return { id: row.id, secret: formatSecret(key) };
  });
  return { secret: result.secret ?? "" };
}
