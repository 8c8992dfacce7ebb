import { defineEntity, type InferEntity, p } from "@mikro-orm/core";

/** `sealedBody` is the webhook, encrypted since its URL may hold a secret. Its filters are copied out for queries. */
export const WebhookRow = defineEntity({
  name: "Webhook",
  tableName: "webhooks",
  properties: {
    id: p.text().primary(),
    /** Random, so that an etag never fits a later webhook of the same id. */
    version: p.uuid(),
    clientId: p.text().nullable(),
    eventTypes: p.array(),
    disabled: p.boolean(),
    sealedBody: p.text(),
    sealedSecret: p.text(),
    sealedOldSecret: p.text().nullable(),
    oldSecretEndTime: p.datetime().nullable(),

    /** The cursor in the ledger up to which nothing is left to send. */
    cursorPosition: p.bigint("number"),
    cursorPin: p.text(),
    cursorTime: p.datetime(),
    failureCount: p.integer(),
    nextAttemptTime: p.datetime().nullable(),
    lastAttempt: p.json<unknown>().nullable(),
    lastDeliveryTime: p.datetime().nullable(),
    /** Whoever holds the lease is the only sender until it ends. */
    leaseId: p.uuid().nullable(),
    leaseEndTime: p.datetime().nullable(),
  },
});
export type WebhookRow = Readonly<InferEntity<typeof WebhookRow>>;
