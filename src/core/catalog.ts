import { fromJson, type JsonValue, type MessageShape } from "@bufbuild/protobuf";
import {
  type Client,
  ClientSchema,
  ExtensionSchema,
  LegalBasis,
  OrganizationSchema,
  OrganizationTypeSchema,
  PurposeSchema,
  ResourceTypeSchema,
  Role,
} from "../../gen/consentd/v1/catalog_pb.ts";
import { createBatcher } from "../common/batcher.ts";
import { toMs } from "../common/time.ts";
import type { ClientFacts, TypeRules } from "../decision/facts.ts";
import { toPermissionFacts } from "../decision/terms.ts";
import { toTypeRules } from "../decision/type-rules.ts";
import type { Database } from "../store/database.ts";

/** The kinds of item, under the names that are stored and that the ledger shows. */
export const catalogSchemas = {
  organization_type: OrganizationTypeSchema,
  organization: OrganizationSchema,
  client: ClientSchema,
  purpose: PurposeSchema,
  resource_type: ResourceTypeSchema,
  extension: ExtensionSchema,
};
export type Kind = keyof typeof catalogSchemas;
export type Item<K extends Kind> = MessageShape<(typeof catalogSchemas)[K]>;
type Items = { [K in Kind]: ReadonlyMap<string, Item<K>> };

/** An item as it stood for the ledger's entries after a position, and the revision that it replaced. */
interface Revised<T> {
  position: number;
  item: T;
  earlier: Revised<T> | undefined;
}
type History = { [K in Kind]: ReadonlyMap<string, Revised<Item<K>>> };

/** The whole catalogue at one version. It never changes; a newer version is another object. */
export interface Catalog {
  version: number;
  items: Items;
  /** Every revision of each item up to this version. Read it with `findItemAt`. */
  history: History;
  /** Resource types and clients, as the evaluator reads them. */
  types: ReadonlyMap<string, TypeRules>;
  clientFacts: ReadonlyMap<string, ClientFacts>;
}

/** `position` is where its change stands in the ledger, so a revision has none until it is committed. */
export type CatalogRevision = [version: number, kind: Kind, id: string, body: JsonValue, position?: number];

/** An item as it stood when the entry at a position was made. Undefined if it did not exist yet. */
export function findItemAt<K extends Kind>(
  catalog: Catalog,
  kind: K,
  id: string,
  position: number,
): Item<K> | undefined {
  let revised = catalog.history[kind].get(id);
  while (revised && revised.position >= position) revised = revised.earlier;
  return revised?.item;
}

export function wasEverController(catalog: Catalog, clientId: string): boolean {
  let revised = catalog.history.client.get(clientId);
  while (revised && revised.item.role !== Role.CONTROLLER) revised = revised.earlier;
  return revised !== undefined;
}

export function hasLegalBasis(client: Client): boolean {
  return client.legalBasis !== LegalBasis.CONSENT && client.legalBasis !== LegalBasis.UNSPECIFIED;
}

/** When a legal basis other than consent ends: Infinity if never, undefined if the client has none. */
export function findLegalBasisEnd(client: Client): number | undefined {
  return hasLegalBasis(client) ? (toMs(client.legalBasisExpireTime) ?? Infinity) : undefined;
}

export function toClientFacts(client: Client, items: Items): ClientFacts {
  return {
    organizationId: client.organizationId,
    organizationType: items.organization.get(client.organizationId)?.type ?? "",
    disabled: client.disabled,
    purposes: client.purposes,
    ceiling: client.permissions.map(toPermissionFacts),
    legalBasisEnd: findLegalBasisEnd(client),
  };
}

/** The catalogue that results from applying revisions, oldest first, to `base` or to nothing. */
export function withRevisions(base: Catalog | undefined, revisions: CatalogRevision[]): Catalog {
  const kinds = Object.keys(catalogSchemas) as Kind[];
  const maps = new Map(kinds.map((kind) => [kind, new Map<string, unknown>(base?.items[kind])]));
  const history = new Map(kinds.map((kind) => [kind, new Map<string, Revised<unknown>>(base?.history[kind])]));
  for (const [, kind, id, body, position = Infinity] of revisions) {
    const revised = history.get(kind);
    if (!revised) continue; // A newer node may know more kinds.
    const item = fromJson(catalogSchemas[kind], body, { ignoreUnknownFields: true });
    maps.get(kind)?.set(id, item);
    revised.set(id, { position, item, earlier: revised.get(id) });
  }
  const items = Object.fromEntries(maps) as unknown as Items;
  const extensions = [...items.extension.values()];
  return {
    version: revisions.at(-1)?.[0] ?? base?.version ?? 0,
    items,
    history: Object.fromEntries(history) as unknown as History,
    types: new Map(items.resource_type.values().map((type) => [type.id, toTypeRules(type, extensions)])),
    clientFacts: new Map(items.client.values().map((client) => [client.id, toClientFacts(client, items)])),
  };
}

export interface Catalogs {
  /** The last version that this node read. It may be behind; the append notices. */
  cached(): Catalog;
  /** The version that is in the database now. */
  refresh(): Promise<Catalog>;
  /** The catalogue as it stood at a version. */
  at(version: number): Promise<Catalog>;
  /** Forgets what was read, for when the database has been replaced. */
  clear(): void;
}

const revisionsSql =
  "select version, kind, id, body, position::float8 from catalog_revisions where version > $1 and version <= $2 order by version";
const lastVersion = 2 ** 31 - 1;

export function createCatalogs(database: Database): Catalogs {
  const empty = withRevisions(undefined, []);
  let cached = empty;
  const between = (pool: "hot" | "unbatched", after: number, through: number): Promise<CatalogRevision[]> =>
    database[pool]("catalog", revisionsSql, [after, through]);

  return {
    cached: () => cached,
    refresh: createBatcher<void, Catalog>(async (callers) => {
      const base = cached;
      const revisions = await between("hot", base.version, lastVersion);
      const latest = revisions.length > 0 ? withRevisions(base, revisions) : base;
      if (cached === base) cached = latest;
      return callers.map(() => latest);
    }, Infinity),
    at: async (version) =>
      version === cached.version ? cached : withRevisions(undefined, await between("unbatched", 0, version)),
    clear() {
      cached = empty;
    },
  };
}
