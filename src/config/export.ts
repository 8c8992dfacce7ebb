import { clone, create } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { IsolationLevel } from "@mikro-orm/core";
import { type Config, ConfigSchema } from "../../gen/consentd/v1/config_pb.ts";
import type { Core } from "../core/core.ts";
import { CatalogRevisionRow } from "../store/entities/catalog.ts";
import { exportPermission } from "./locks.ts";
import { redactUrl } from "./redact.ts";
import {
  type ConfigItem,
  type ConfigKind,
  configKinds,
  findSchema,
  loadConfig,
  type StoredConfig,
  sortItems,
} from "./stored.ts";

const outputOnly = ["etag", "revision", "create_time", "delete_time"];

/** A copy without the etag and the output-only fields at its top level. */
export function withoutOutput<K extends ConfigKind>(kind: K, item: ConfigItem<K>): ConfigItem<K> {
  const schema = findSchema(kind);
  const copy = reflect(schema, clone(schema, item));
  for (const field of schema.fields) if (outputOnly.includes(field.name)) copy.clear(field);
  return copy.message as ConfigItem<K>;
}

/** An item without secrets, and without anything that has a meaning only in this deployment. */
function exportItem({ catalog, items }: StoredConfig, kind: ConfigKind, stored: ConfigItem): ConfigItem {
  const item = withoutOutput(kind, stored);
  if ("permissions" in item) {
    item.permissions = item.permissions.map((one) => ({ ...exportPermission(catalog, one), grantedMask: undefined }));
  }
  if (item.$typeName === "consentd.v1.Webhook") item.url = redactUrl(item.url);
  if (item.$typeName === "consentd.v1.Agreement") {
    item.policyRevisionId = "";
    if (!items.policies.has(item.policyId)) item.policyId = "";
    if (!items.agreements.has(item.compatibleAgreementId)) item.compatibleAgreementId = "";
  }
  return item;
}

export async function exportConfig(core: Core): Promise<{ config: Config }> {
  const stored = await core.database.em().transactional(
    async (em) => {
      const [latest] = await em.find(CatalogRevisionRow, {}, { orderBy: { version: "desc" }, limit: 1 });
      return loadConfig(core.keys, em, await core.catalogs.at(latest?.version ?? 0));
    },
    { isolationLevel: IsolationLevel.REPEATABLE_READ, readOnly: true },
  );
  const lists = configKinds.map((kind) => [
    kind,
    sortItems(stored, kind).map((item) => exportItem(stored, kind, item)),
  ]);
  return { config: create(ConfigSchema, Object.fromEntries(lists)) };
}
