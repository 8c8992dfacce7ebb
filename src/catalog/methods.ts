import type { FieldMask } from "@bufbuild/protobuf/wkt";
import { canonicalJson } from "../common/canonical.ts";
import { openPage } from "../common/paging.ts";
import type { Call } from "../core/call.ts";
import type { Item, Kind } from "../core/catalog.ts";
import type { Core } from "../core/core.ts";
import type { Retryable } from "../core/request-ids.ts";
import { addItem, changeCatalog, findItem, type KindRules, reviseItem } from "./items.ts";

// The standard methods of a kind of item. `key` is the field of the request and the reply that holds it.

type Method<Request, Reply> = (core: Core, call: Call, request: Request) => Promise<Reply>;
type Carrying<K extends Kind, Key extends string> = { [_ in Key]?: Item<K> };

export function creating<K extends Kind, Key extends string>(
  rules: KindRules<K>,
  key: Key,
): Method<Retryable & Carrying<K, Key>, Carrying<K, Key>> {
  return async (core, call, request) => {
    const { item } = await changeCatalog(core, call, rules.kind, request, (change) =>
      addItem(change, rules, request[key]),
    );
    return { [key]: item } as Carrying<K, Key>;
  };
}

export function updating<K extends Kind, Key extends string>(
  rules: KindRules<K>,
  key: Key,
): Method<Retryable & Carrying<K, Key> & { updateMask?: FieldMask }, Carrying<K, Key>> {
  return async (core, call, request) => {
    const { item } = await changeCatalog(core, call, rules.kind, request, (change) =>
      reviseItem(change, rules, request[key], request.updateMask),
    );
    return { [key]: item } as Carrying<K, Key>;
  };
}

export function getting<K extends Kind, Key extends string>(
  kind: K,
  key: Key,
): Method<{ id: string }, Carrying<K, Key>> {
  return async (_core, call, { id }) => ({ [key]: findItem(call.catalog, kind, id) }) as Carrying<K, Key>;
}

export function listing<K extends Kind, Key extends string>(
  kind: K,
  key: Key,
): Method<{ pageSize: number; pageToken: string }, Record<Key, Item<K>[]> & { nextPageToken: string }> {
  return async (core, call, request) => {
    const page = openPage<string>(core.keys, request);
    const items = [...call.catalog.items[kind].values()].filter((item) => item.id > (page.after ?? ""));
    items.sort((a, b) => (a.id < b.id ? -1 : 1));
    const { rows, nextPageToken } = page.finish(items, (item) => item.id, canonicalJson);
    return { ...({ [key]: rows } as Record<Key, Item<K>[]>), nextPageToken };
  };
}
