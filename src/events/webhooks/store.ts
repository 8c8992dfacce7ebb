import { randomUUID } from "node:crypto";
import { fromBinary, toBinary, toJson } from "@bufbuild/protobuf";
import { type EntityManager, LockMode } from "@mikro-orm/postgresql";
import { type Webhook, WebhookSchema } from "../../../gen/consentd/v1/webhook_pb.ts";
import { notFound } from "../../common/errors.ts";
import type { Keys } from "../../common/keys.ts";
import { formatEtag, required } from "../../common/validate.ts";
import { WebhookRow } from "../../store/entities/webhooks.ts";

type Part = "body" | "secret";

/** Tied to the webhook's id, so a value that is copied to another row is useless there. */
export function encryptPart(keys: Keys, part: Part, id: string, plain: Uint8Array): string {
  return keys.encrypt(`webhook ${part}`, plain, Buffer.from(id)).toString("base64");
}

export function decryptPart(keys: Keys, part: Part, id: string, sealed: string): Buffer {
  const plain = keys.decrypt(`webhook ${part}`, Buffer.from(sealed, "base64"), Buffer.from(id));
  if (!plain) throw new Error("a stored webhook cannot be decrypted");
  return plain;
}

export function toWebhook(keys: Keys, { id, sealedBody, version }: WebhookRow): Webhook {
  return { ...fromBinary(WebhookSchema, decryptPart(keys, "body", id, sealedBody)), etag: formatEtag(version) };
}

/** The columns that hold a new version of a webhook. */
export function toColumns(
  keys: Keys,
  webhook: Webhook,
): Pick<WebhookRow, "version" | "clientId" | "eventTypes" | "disabled" | "sealedBody"> {
  return {
    version: randomUUID(),
    clientId: webhook.clientId || null,
    eventTypes: toJson(WebhookSchema, webhook).eventTypes ?? [],
    disabled: webhook.disabled,
    sealedBody: encryptPart(keys, "body", webhook.id, toBinary(WebhookSchema, webhook)),
  };
}

/** Inside a change, the row is locked. */
export async function findWebhookRow(em: EntityManager, id: string, field = "id"): Promise<WebhookRow> {
  const lockMode = em.isInTransaction() ? LockMode.PESSIMISTIC_WRITE : undefined;
  const row = await em.findOne(WebhookRow, { id: required(id, field) }, { lockMode });
  if (!row) throw notFound(field, "webhook");
  return row;
}
