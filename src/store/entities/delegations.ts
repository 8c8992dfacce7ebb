import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encryptedPart } from "./encrypted.ts";

/** `body` is the delegation without its two people, whom only the columns name. The rest is derived from it. */
export const DelegationRow = defineEntity({
  name: "Delegation",
  tableName: "delegations",
  properties: {
    id: p.uuid().primary(),
    /** Orders listings. */
    sequence: p.bigint("number").autoincrement(),
    subjectId: p.uuid(),
    delegateId: p.uuid(),
    relationship: p.integer(),
    ended: p.boolean(),
    expireTime: p.datetime().nullable(),
    body: p.json<unknown>(),
    personal: encryptedPart(),
  },
});
export type DelegationRow = InferEntity<typeof DelegationRow>;
