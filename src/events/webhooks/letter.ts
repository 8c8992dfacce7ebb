import { hash } from "node:crypto";
import { toJson } from "@bufbuild/protobuf";
import { Webhook as Signer } from "standardwebhooks";
import { EventSchema, type EventType, EventTypeSchema } from "../../../gen/consentd/v1/event_pb.ts";
import type { Caller } from "../../access/caller.ts";
import type { Keys } from "../../common/keys.ts";
import type { TailEvent } from "../../ledger/stretches.ts";
import type { WebhookRow } from "../../store/entities/webhooks.ts";
import { eventOf } from "../audience.ts";
import type { Letter } from "./post.ts";
import { formType } from "./rules.ts";
import { unseal, webhookOf } from "./store.ts";

/** `CONSENT_REQUEST_CREATED` is `consent_request.created`. */
function nameOf(type: EventType): string {
  return (EventTypeSchema.value[type]?.localName ?? "unknown").toLowerCase().replace(/_(?=[a-z]+$)/, ".");
}

/** The signed request for one attempt. */
export function letterOf(
  keys: Keys,
  row: WebhookRow,
  listener: Caller,
  { entry, mark }: TailEvent,
  now: number,
): Letter {
  const { url, contentType } = webhookOf(keys, row);
  const data = toJson(EventSchema, eventOf(listener, entry));
  const payload = JSON.stringify({ type: nameOf(entry.eventType), timestamp: data.time, data });
  const body = contentType === formType ? new URLSearchParams({ payload }).toString() : payload;
  // From the entry's hash, not its position: a restored ledger reuses positions, and receivers drop ids they know.
  const id = `msg_${hash("sha256", `${row.id} ${mark.pin}`, "hex").slice(0, 32)}`;
  const inGrace = now < (row.oldSecretEndTime?.getTime() ?? 0);
  const secrets = inGrace && row.sealedOldSecret ? [row.sealedSecret, row.sealedOldSecret] : [row.sealedSecret];
  const signers = secrets.map((sealed) => new Signer(unseal(keys, "secret", row.id, sealed), { format: "raw" }));
  const headers = {
    "content-type": contentType,
    "user-agent": "consentd",
    "webhook-id": id,
    "webhook-timestamp": String(Math.floor(now / 1000)),
    "webhook-signature": signers.map((signer) => signer.sign(id, new Date(now), body)).join(" "),
  };
  return { url, headers, body };
}
