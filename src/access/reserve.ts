import type { Core } from "./core.ts";
import { createCredentials } from "./credentials.ts";

/** The node as a call that ends access sees it: on connections, and in queues, that no other work can fill. */
export function onReserve(core: Core): Core {
  const database = core.database.reserve ?? core.database;
  return { ...core, database, credentials: createCredentials(database) };
}
