import type { Core } from "./core.ts";
import { createCredentials } from "./credentials.ts";

/** One for each node, so that its calls share their loads of credentials. */
const priorityCores = new WeakMap<Core, Core>();

/** The node as a call that ends access sees it: on connections, and in queues, that no other work can fill. */
export function withPriority(core: Core): Core {
  const database = core.database.priority ?? core.database;
  const priority = priorityCores.get(core) ?? {
    ...core,
    database,
    credentials: createCredentials(database, core.journal),
  };
  priorityCores.set(core, priority);
  return priority;
}
