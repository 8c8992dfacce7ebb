import type { EntityManager } from "@mikro-orm/postgresql";

/** For the rest of a transaction. A table that is filling fast has stale statistics, and would be scanned for each batch. */
export async function preferIndexes(em: EntityManager): Promise<void> {
  await em.execute("set local enable_seqscan = off");
}

/** Has the driver bind the parameters. The ORM would escape them into the SQL, at a cost that matters for a megabyte. */
export async function executeBound<Row extends object>(
  em: EntityManager,
  sql: string,
  parameters: unknown[],
): Promise<Row[]> {
  const query = { kind: "RawNode", sqlFragments: [sql], parameters: [] } as const;
  return (await em.getKysely().executeQuery<Row>({ sql, parameters, query, queryId: { queryId: "" } })).rows;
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
