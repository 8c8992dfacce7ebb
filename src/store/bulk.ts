import type { EntityManager } from "@mikro-orm/postgresql";

/** For the rest of a transaction. A table that is filling fast has stale statistics, and would be scanned for each batch. */
export async function preferIndexes(em: EntityManager): Promise<void> {
  await em.execute("set local enable_seqscan = off");
}

/**
 * Runs a statement for a list, which it is given as JSON in `$1`. The list is bound by the driver, since the ORM
 * would escape it into the SQL, at a cost that matters for a megabyte.
 */
export async function executeFor<Row extends object>(
  em: EntityManager,
  items: readonly unknown[],
  sql: string,
  ...more: string[]
): Promise<Row[]> {
  if (items.length === 0) return [];
  const parameters = [JSON.stringify(items), ...more];
  const query = { kind: "RawNode", sqlFragments: [sql], parameters: [] } as const;
  return (await em.getKysely().executeQuery<Row>({ sql, parameters, query, queryId: { queryId: "" } })).rows;
}
