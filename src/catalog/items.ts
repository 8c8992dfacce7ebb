import { hash } from "node:crypto";
import { clone, type DescMessage, equals, toJson } from "@bufbuild/protobuf";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { EntryJson } from "../../gen/consentd/v1/entry_pb.ts";
import { canonicalJson } from "../common/canonical.ts";
import { Failure, notFound } from "../common/errors.ts";
import { applyUpdate } from "../common/update-mask.ts";
import { checkEtag, code, formatEtag, required, validate } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import { type Catalog, catalogSchemas, type Item, type Kind, withRevisions } from "../core/catalog.ts";
import { addEntry, type Change, type RetryResult, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { Retryable } from "../core/request-ids.ts";
import { CatalogRevisionRow } from "../store/entities/catalog.ts";

/** What sets one kind of catalogue item apart. Creating, reading and updating are the same for all. */
export interface KindRules<K extends Kind> {
  kind: K;
  /** Checks an item and fills in its defaults. `stored` is undefined on creation. */
  prepare(item: Item<K>, stored: Item<K> | undefined, catalog: Catalog): void;
  /** An update can narrow access, so it is an event. */
  describeEvent(item: Item<K>, stored: Item<K>): Pick<EntryJson, "eventType" | "audience" | "clientChange">;
}

export function catalogChanged(): Pick<EntryJson, "eventType" | "audience"> {
  return { eventType: "EVENT_TYPE_CATALOG_CHANGED", audience: { everyone: true } };
}

function schemaOf(kind: Kind): DescMessage {
  return catalogSchemas[kind];
}

export function findItem<K extends Kind>(catalog: Catalog, kind: K, id: string, field = "id"): Item<K> {
  const item = catalog.items[kind].get(required(id, field));
  if (!item) throw notFound(field, kind.replace("_", " "));
  return item;
}

/** Stores the next revision of an item, and moves the change on to the catalogue that has it. */
export async function putItem<K extends Kind>(change: Change, rules: KindRules<K>, item: Item<K>): Promise<void> {
  const { kind } = rules;
  const stored = change.catalog.items[kind].get(item.id);
  const version = change.catalog.version + 1;
  const body = toJson(schemaOf(kind), { ...item, etag: formatEtag(version) } as Item<K>);
  await change.em.insert(CatalogRevisionRow, { version, kind, id: item.id, body });
  change.catalog = withRevisions(change.catalog, [[version, kind, item.id, body]]);
  const revisionHash = hash("sha256", canonicalJson(body as object), "hex");
  addEntry(change, {
    target: { type: kind, id: item.id, revisionHash },
    ...(stored && rules.describeEvent(item, stored)),
  });
}

export async function addItem<K extends Kind>(
  change: Change,
  rules: KindRules<K>,
  sent: Item<K> | undefined,
): Promise<Item<K>> {
  const { kind } = rules;
  const item = clone(schemaOf(kind), required(sent, kind)) as Item<K>;
  validate(code, item.id, `${kind}.id`);
  if (change.catalog.items[kind].has(item.id)) {
    throw new Failure("ALREADY_EXISTS", `${kind}.id: is taken; choose another`, { field: `${kind}.id` });
  }
  rules.prepare(item, undefined, change.catalog);
  await putItem(change, rules, item);
  return item;
}

/** Returns the item as it was before. An update that changes nothing makes no revision. */
export async function reviseItem<K extends Kind>(
  change: Change,
  rules: KindRules<K>,
  sent: Item<K> | undefined,
  mask: FieldMask | undefined,
): Promise<Item<K>> {
  const { kind } = rules;
  const { id, etag } = required(sent, kind);
  const stored = findItem(change.catalog, kind, id, `${kind}.id`);
  checkEtag(etag, stored.etag, `${kind}.etag`);
  const item = applyUpdate(schemaOf(kind), stored, sent as Item<K>, mask, ["id", "etag"]) as Item<K>;
  rules.prepare(item, stored, change.catalog);
  if (!equals(schemaOf(kind), item, stored)) await putItem(change, rules, item);
  return stored;
}

/** Runs a change to the catalogue. Returns the work's result, and the item whose id that holds, as it now stands. */
export async function changeCatalog<K extends Kind, Result extends { id: string }>(
  core: Core,
  call: Call,
  kind: K,
  request: Retryable,
  work: (change: Change) => Promise<Result>,
): Promise<{ item: Item<K>; result: RetryResult<"id", Result> }> {
  const { result } = await runChange(core, call, { request, stores: "id", catalog: true }, work);
  return { item: findItem(await core.catalogs.refresh(), kind, result.id), result };
}
