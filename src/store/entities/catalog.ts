import { defineEntity, type InferEntity, p } from "@mikro-orm/core";

export const SettingRow = defineEntity({
  name: "Setting",
  tableName: "settings",
  properties: { name: p.text().primary(), value: p.text() },
});

export const CatalogRevisionRow = defineEntity({
  name: "CatalogRevision",
  tableName: "catalog_revisions",
  properties: {
    version: p.integer().primary().autoincrement(false),
    kind: p.text(),
    id: p.text(),
    body: p.json<unknown>(),
  },
});

export const RequestIdRow = defineEntity({
  name: "RequestId",
  tableName: "request_ids",
  properties: {
    key: p.text().primary(),
    digest: p.text(),
    /** An id and never a reply, which could hold personal data or a secret. */
    resultId: p.text(),
    position: p.bigint("number"),
    createTime: p.datetime(),
  },
});
export type RequestIdRow = Readonly<InferEntity<typeof RequestIdRow>>;
