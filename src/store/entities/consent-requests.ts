import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encryptedPart } from "./encrypted.ts";

/** `body` is the request; the other columns, but for `subjectKey`, are derived from it for filters. */
export const ConsentRequestRow = defineEntity({
  name: "ConsentRequest",
  tableName: "consent_requests",
  properties: {
    id: p.uuid().primary(),
    /** Orders listings. */
    sequence: p.bigint("number").autoincrement(),
    /** Null when nobody was enrolled under the name that the requester gave. */
    subjectId: p.uuid().nullable(),
    /** A keyed hash of that name, an id or an identifier, which is never stored in clear. Empty in a campaign. */
    subjectKey: p.text(),
    clientId: p.text(),
    organizationId: p.text(),
    /** Whether an `open` one is pending or expired is read off the clock. */
    status: p.text(),
    expireTime: p.datetime(),
    campaignId: p.uuid().nullable(),
    partlyAccepted: p.boolean(),
    body: p.json<unknown>(),
    personal: encryptedPart(),
  },
});
export type ConsentRequestRow = Readonly<InferEntity<typeof ConsentRequestRow>>;
