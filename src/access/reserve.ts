import type { Core } from "./core.ts";
import { createCredentials } from "./credentials.ts";

/** One for each node, so that its calls share their loads of credentials. */
const reserves = new WeakMap<Core, Core>();

/** The node as a call that ends access sees it: on connections, and in queues, that no other work can fill. */
export function onReserve(core: Core): Core {
  const database = core.database.reserve ?? core.database;
  const reserve = reserves.get(core) ?? { ...core, database, credentials: createCredentials(database) };
  reserves.set(core, reserve);
  return reserve;
}
