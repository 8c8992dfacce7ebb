import { hash } from "node:crypto";
import { toJson } from "@bufbuild/protobuf";
import { Webhook as Signer } from "standardwebhooks";
import { EventSchema, type EventType, EventTypeSchema } from "../../../gen/consentd/v1/event_pb.ts";
import type { Keys } from "../../common/keys.ts";
import type { Caller } from "../../core/caller.ts";
import type { TailEvent } from "../../ledger/event-pages.ts";
import type { WebhookRow } from "../../store/entities/webhooks.ts";
import { toEvent } from "../audience.ts";
import type { WebhookRequest } from "./post.ts";
import { formType } from "./rules.ts";
import { decryptPart, toWebhook } from "./store.ts";

/** `CONSENT_REQUEST_CREATED` is `consent_request.created`. */
function formatEventType(type: EventType): string {
  return (EventTypeSchema.value[type]?.localName ?? "unknown").toLowerCase().replace(/_(?=[a-z]+$)/, ".");
}

/** The signed request for one attempt. */
export function buildWebhookRequest(
  keys: Keys,
  row: WebhookRow,
  listener: Caller,
  { entry, cursor }: TailEvent,
  now: number,
): WebhookRequest {
  const { url, contentType } = toWebhook(keys, row);
  const data = toJson(EventSchema, toEvent(listener, entry));
  const payload = JSON.stringify({ type: formatEventType(entry.eventType), timestamp: data.time, data });
  const body = contentType === formType ? new URLSearchParams({ payload }).toString() : payload;
  // From the entry's hash, not its position: a restored ledger reuses positions, and receivers drop ids they know.
  const id = `msg_${hash("sha256", `${row.id} ${cursor.pin}`, "hex").slice(0, 32)}`;
  const inGrace = now < (row.oldSecretEndTime?.getTime() ?? 0);
  const secrets = inGrace && row.sealedOldSecret ? [row.sealedSecret, row.sealedOldSecret] : [row.sealedSecret];
  const signers = secrets.map((sealed) => new Signer(decryptPart(keys, "secret", row.id, sealed), { format: "raw" }));
  const headers = {
    "content-type": contentType,
    "user-agent": "consentd",
    "webhook-id": id,
    "webhook-timestamp": String(Math.floor(now / 1000)),
    "webhook-signature": signers.map((signer) => signer.sign(id, new Date(now), body)).join(" "),
  };
  return { url, headers, body };
}
