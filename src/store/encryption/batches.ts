import { type EncryptedTable, encryptedTables, listValues } from "./columns.ts";

/** No row has this id, and it sorts before all that do. */
export const beforeFirst = "00000000-0000-0000-0000-000000000000";

const mostRows = 500;
const mostBytes = 2_000_000;

/** Every column that holds a part of a table's values, clear or not. */
export function listStoredColumns(table: EncryptedTable): string[] {
  return listValues(table).flatMap(([column, { other }]) => (other ? [column, other] : [column]));
}

/** Selects `id` and these columns of the next rows after `$1`: at least one, and no more than fit in memory. */
export function selectBatch(table: EncryptedTable, columns: string[]): string {
  const { key } = encryptedTables[table];
  const sizes = columns.map((column) => `coalesce(octet_length(${column === "body" ? "body::text" : column}), 0)`);
  return `
    select id, ${columns} from (
      select *, sum(${sizes.join(" + ")}) over (order by id rows between unbounded preceding and 1 preceding) earlier
      from (select ${key} id, ${columns} from ${table} where ${key} > $1 order by ${key} limit ${mostRows}) next) sized
    where coalesce(earlier, 0) < ${mostBytes} order by id`;
}
