import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encrypted } from "./encrypted.ts";

/** Written only under its subject's lock. Releasing a hold deletes its row. */
export const ErasureHoldRow = defineEntity({
  name: "ErasureHold",
  tableName: "erasure_holds",
  properties: {
    id: p.uuid().primary(),
    subjectId: p.uuid(),
    reference: encrypted(),
    expireTime: p.datetime(),
    createTime: p.datetime(),
  },
});
export type ErasureHoldRow = InferEntity<typeof ErasureHoldRow>;
