import type { DescField, DescMessage } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { type Config, ConfigSchema } from "../../gen/consentd/v1/config_pb.ts";
import { agreements } from "../agreements/agreement-rules.ts";
import { type Document, type DocumentRules, toDocument } from "../agreements/documents.ts";
import { policies } from "../agreements/policy-rules.ts";
import type { Keys } from "../common/keys.ts";
import { formatEtag } from "../common/validate.ts";
import type { Catalog } from "../core/catalog.ts";
import { toWebhook } from "../events/webhooks/store.ts";
import { DocumentRow } from "../store/entities/agreements.ts";
import { WebhookRow } from "../store/entities/webhooks.ts";

/** The name of one of a configuration's lists. */
export type ConfigKind = Exclude<keyof Config, `$${string}`>;
export type ConfigItem<K extends ConfigKind = ConfigKind> = Config[K][number];
export type ItemMaps = { [K in ConfigKind]: ReadonlyMap<string, ConfigItem<K>> };

/** An item refers only to its own kind and to those before it. */
export const configKinds = ConfigSchema.fields.map(({ localName }) => localName as ConfigKind);

export function findSchema(kind: ConfigKind): DescMessage {
  return (ConfigSchema.field[kind] as DescField).message as DescMessage;
}

/** The configuration as it is stored, without deleted policies and agreements. */
export interface StoredConfig {
  catalog: Catalog;
  items: ItemMaps;
}

function byId<T extends { id: string }>(items: T[]): Map<string, T> {
  return new Map(items.map((item) => [item.id, item]));
}

export async function loadConfig(keys: Keys, em: EntityManager, catalog: Catalog): Promise<StoredConfig> {
  const rows = await em.find(DocumentRow, { deleted: false });
  const webhooks = await em.find(WebhookRow, {});
  const documents = <D extends Document>(rules: DocumentRules<D>): Map<string, D> =>
    byId(rows.filter(({ kind }) => kind === rules.kind).map((row) => toDocument(rules, row)));
  const { items } = catalog;
  return {
    catalog,
    items: {
      organizationTypes: items.organization_type,
      purposes: items.purpose,
      extensions: items.extension,
      resourceTypes: items.resource_type,
      organizations: items.organization,
      clients: items.client,
      policies: documents(policies),
      agreements: documents(agreements),
      webhooks: byId(webhooks.map((row) => toWebhook(keys, row))),
    },
  };
}

export function sortItems<K extends ConfigKind>({ items }: StoredConfig, kind: K): ConfigItem<K>[] {
  return [...items[kind].values()].sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** Changes whenever any item does. */
export function toConfigEtag(keys: Keys, stored: StoredConfig): string {
  const etags = configKinds.map((kind) => sortItems(stored, kind).map(({ id, etag }) => [id, etag]));
  return formatEtag(keys.digest("config etag", JSON.stringify(etags)).toString("base64url"));
}
