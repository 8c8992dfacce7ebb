import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encryptedPart } from "./encrypted.ts";

/** `body` is the campaign, without the counts of its answers. The other columns are derived from it. */
export const CampaignRow = defineEntity({
  name: "Campaign",
  tableName: "campaigns",
  properties: {
    id: p.uuid().primary(),
    /** Orders listings. */
    sequence: p.bigint("number").autoincrement(),
    state: p.integer(),
    createTime: p.datetime(),
    body: p.json<unknown>(),
    personal: encryptedPart(),
  },
});
export type CampaignRow = Readonly<InferEntity<typeof CampaignRow>>;

export const RequestLinkRow = defineEntity({
  name: "RequestLink",
  tableName: "request_links",
  properties: {
    /** Of the link's secret. */
    hash: p.text().primary(),
    consentRequestId: p.uuid(),
    issuerId: p.text(),
    /** The member of staff who issued it, if one did. */
    staffId: p.text().nullable(),
    expireTime: p.datetime(),
  },
});
export type RequestLinkRow = Readonly<InferEntity<typeof RequestLinkRow>>;
