import type { EntityManager } from "@mikro-orm/postgresql";
import { CompiledQuery } from "kysely";

/** For the rest of a transaction. A table that is filling fast has stale statistics, and would be scanned for each batch. */
export async function preferIndexes(em: EntityManager): Promise<void> {
  await em.execute("set local enable_seqscan = off");
}

/** Likewise, for batches that are taken in an index's order. A planner that expects few rows would sort them all. */
export async function preferIndexOrder(em: EntityManager): Promise<void> {
  await em.execute("set local enable_bitmapscan = off; set local enable_seqscan = off");
}

/** Has the driver bind the parameters. The ORM would escape them into the SQL, which takes 71 ms for a megabyte, not 12. */
export async function executeBound<Row extends object>(
  em: EntityManager,
  sql: string,
  parameters: unknown[],
): Promise<Row[]> {
  return (await em.getKysely().executeQuery<Row>(CompiledQuery.raw(sql, parameters))).rows;
}

/** Runs a statement for a list, which it is given as JSON in `$1`. */
export async function executeFor<Row extends object>(
  em: EntityManager,
  items: readonly unknown[],
  sql: string,
  ...more: string[]
): Promise<Row[]> {
  return items.length === 0 ? [] : executeBound(em, sql, [JSON.stringify(items), ...more]);
}
