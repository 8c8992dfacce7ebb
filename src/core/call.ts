import type { Caller } from "./caller.ts";
import type { Catalog, Catalogs } from "./catalog.ts";

/** One authenticated call, whichever surface it came by. */
export interface Call {
  /** What the ledger calls it, such as `GetIndividual`. */
  name: string;
  caller: Caller;
  catalog: Catalog;
  /** False when caller and catalogue came from a cache, which only a call that makes decisions allows. */
  fresh: boolean;
  /** Metadata for the reply, sent with errors too. */
  headers: Record<string, string>;
  /** The same call, authenticated and authorized again against the database. Throws if it no longer would be. */
  renew(): Promise<Call>;
}

/** The token or the catalogue that a call relied on has changed. The dispatcher renews the call and starts it again. */
export class StaleCallError extends Error {}

/** A call that the server makes for itself. */
export function systemCall(catalogs: Catalogs, name: string, catalog: Catalog = catalogs.cached()): Call {
  return {
    name,
    caller: { kind: "system", credential: undefined },
    catalog,
    fresh: true,
    headers: {},
    renew: async () => systemCall(catalogs, name, await catalogs.refresh()),
  };
}
