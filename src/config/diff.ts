import { create, type JsonObject, type JsonValue, toJson } from "@bufbuild/protobuf";
import {
  type Config,
  ConfigAction,
  type ConfigChange,
  ConfigChangeSchema,
  type MissingItems,
  MissingItemsSchema,
} from "../../gen/consentd/v1/config_pb.ts";
import { withoutOutput } from "./export.ts";
import { redactUrl } from "./redact.ts";
import { type ConfigItem, type ConfigKind, configKinds, findSchema, type StoredConfig, sortItems } from "./stored.ts";
import { creationWidens, fieldWidens } from "./widening.ts";

function toFields(kind: ConfigKind, item: ConfigItem | undefined): JsonObject {
  return item ? (toJson(findSchema(kind), withoutOutput(kind, item)) as JsonObject) : {};
}

function formatValue(kind: ConfigKind, name: string, value: JsonValue | undefined): string {
  if (value === undefined) return "";
  return JSON.stringify(kind === "webhooks" && name === "url" ? redactUrl(String(value)) : value);
}

function diffItem(after: StoredConfig, kind: ConfigKind, old: ConfigItem | undefined, item: ConfigItem): ConfigChange {
  const [from, to] = [toFields(kind, old), toFields(kind, item)];
  const fields = findSchema(kind)
    .fields.map(({ jsonName }) => jsonName)
    .filter((name) => name !== "id" && JSON.stringify(from[name]) !== JSON.stringify(to[name]))
    .map((name) => ({
      name,
      before: formatValue(kind, name, from[name]),
      after: formatValue(kind, name, to[name]),
      widensAccess: old !== undefined && fieldWidens(after.catalog, kind, name, old, item),
    }));
  return create(ConfigChangeSchema, {
    kind,
    id: item.id,
    action: old ? ConfigAction.UPDATE : ConfigAction.CREATE,
    fields,
    widensAccess: old ? fields.some((field) => field.widensAccess) : creationWidens(kind),
  });
}

/** Compares what was stored before and after `config` was applied, so the report cannot differ from what was done. */
export function diffConfig(
  config: Config,
  before: StoredConfig,
  after: StoredConfig,
): { changes: ConfigChange[]; missing: MissingItems[] } {
  const changes: ConfigChange[] = [];
  const missing: MissingItems[] = [];
  for (const kind of configKinds) {
    const listed = new Set(config[kind].map(({ id }) => id));
    const ids: string[] = [];
    for (const item of sortItems(after, kind)) {
      const old = before.items[kind].get(item.id);
      if (old?.etag !== item.etag) {
        const change = diffItem(after, kind, old, item);
        changes.push(listed.has(item.id) ? change : { ...change, action: ConfigAction.PRUNE });
      } else if (!listed.has(item.id)) ids.push(item.id);
    }
    if (ids.length > 0) missing.push(create(MissingItemsSchema, { kind, ids }));
  }
  return { changes, missing };
}
