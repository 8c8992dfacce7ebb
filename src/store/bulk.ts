import type { EntityManager } from "@mikro-orm/postgresql";

/** For the rest of a transaction. A table that is filling fast has stale statistics, and would be scanned for each batch. */
export async function preferIndexes(em: EntityManager): Promise<void> {
  await em.execute("set local enable_seqscan = off");
}

/** Runs a statement whose one parameter is a list, as JSON. That costs far less than a parameter for each value. */
export async function executeFor<Row extends object>(
  em: EntityManager,
  items: readonly unknown[],
  sql: string,
): Promise<Row[]> {
  return items.length === 0 ? [] : ((await em.execute(sql, [JSON.stringify(items)])) as Row[]);
}
