import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encryptedPart } from "./encrypted.ts";

/** `body` is the restriction; the other columns are derived from it, for filters. */
export const RestrictionRow = defineEntity({
  name: "Restriction",
  tableName: "restrictions",
  properties: {
    id: p.uuid().primary(),
    /** Orders listings. */
    sequence: p.bigint("number").autoincrement(),
    subjectId: p.uuid(),
    kind: p.integer(),
    lifted: p.boolean(),
    expireTime: p.datetime().nullable(),
    body: p.json<unknown>(),
    personal: encryptedPart(),
  },
});
export type RestrictionRow = InferEntity<typeof RestrictionRow>;
