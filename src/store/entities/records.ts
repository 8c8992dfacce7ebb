import { defineEntity, type InferEntity, p } from "@mikro-orm/core";
import { encrypted } from "./encrypted.ts";

export const RecordRow = defineEntity({
  name: "Record",
  tableName: "records",
  properties: {
    id: p.uuid().primary(),
    /** Orders listings. */
    sequence: p.bigint("number").autoincrement(),
    subjectId: p.uuid(),
    resourceType: p.text(),
    /** The organization that created it: the only partner that may change it. */
    providerId: p.text(),
    data: encrypted<Record<string, unknown>>(),
    etag: p.text(),
    createTime: p.datetime(),
    updateTime: p.datetime(),
  },
});
export type RecordRow = Readonly<InferEntity<typeof RecordRow>>;
