import { type Keys, toKeyPrefix } from "../../common/keys.ts";
import type { Query } from "../database.ts";
import { beforeFirst } from "./batches.ts";
import {
  DecryptionError,
  decryptColumn,
  type EncryptedTable,
  encryptColumn,
  encryptedTables,
  listEncryptedColumns,
} from "./columns.ts";

const tables = Object.keys(encryptedTables) as EncryptedTable[];
const mostBytes = 1_000_000;

/** How many rows hold a value under this data key. It reads every encrypted table, in statements of bounded length. */
export async function countRowsUnderKey(query: Query, keyId: number): Promise<number> {
  let count = 0;
  for (const table of tables) {
    const { key } = encryptedTables[table];
    const isUnder = listEncryptedColumns(table).map((column) => `substring(${column} for 2) = $2`);
    const sql = `
      select count(*) filter (where under)::int count, max(id::text collate "C") last from (
        select ${key} id, ${isUnder.join(" or ")} under from ${table} where ${key} > $1 order by ${key} limit 20000) next`;
    for (let after: string | null | undefined = beforeFirst; after; ) {
      const rows: { count: number; last: string | null }[] = await query(sql, [after, toKeyPrefix(keyId)]);
      count += rows[0]?.count ?? 0;
      after = rows[0]?.last;
    }
  }
  return count;
}

/** What one pass did. A value is left if its row was locked, or is damaged if it does not decrypt. */
export interface Pass {
  reencrypted: number;
  left: number;
  damaged: number;
}

interface Column {
  table: EncryptedTable;
  column: string;
}

async function reencryptBatch(query: Query, keys: Keys, place: Column, ids: string[], pass: Pass): Promise<void> {
  const { table, column } = place;
  const { key } = encryptedTables[table];
  const rows = await query<{ id: string; stored: Buffer }>(
    `select ${key} id, ${column} stored from ${table} where ${key} = any ($1) and ${column} is not null`,
    [ids],
  );
  const changes = rows.flatMap(({ id, stored }) => {
    try {
      const next = encryptColumn(keys, table, column, id, decryptColumn(keys, table, column, id, stored));
      // A ciphertext ends with its tag, which tells it from any other.
      return [{ id, tag: `\\x${stored.subarray(-16).toString("hex")}`, next }];
    } catch (error) {
      if (!(error instanceof DecryptionError)) throw error;
      pass.damaged++;
      return [];
    }
  });
  // It waits for no row and holds none past this statement. A value that was replaced meanwhile stays replaced.
  const updated = await query(
    `update ${table} t set ${column} = v.next from json_to_recordset($1::json) v(id uuid, tag bytea, next bytea)
     where t.${key} = v.id and substring(t.${column} from octet_length(t.${column}) - 15) = v.tag
       and t.${key} = any (array(select ${key} from ${table} where ${key} = any ($2) for no key update skip locked))
     returning 1`,
    [JSON.stringify(changes), ids],
  );
  pass.reencrypted += updated.length;
  pass.left += changes.length - updated.length;
}

/**
 * Passes once over every encrypted column, and puts what is under an older data key under the current one. `query`
 * must be outside any transaction. It asks `goOn` before each batch.
 */
export async function reencryptRows(query: Query, keys: Keys, goOn: () => Promise<boolean>): Promise<Pass> {
  const pass = { reencrypted: 0, left: 0, damaged: 0 };
  for (const table of tables) {
    const { key } = encryptedTables[table];
    for (const column of listEncryptedColumns(table)) {
      const sql = `
        select ${key} id, case when substring(${column} for 2) < $2 then octet_length(${column}) end bytes
        from ${table} where ${key} > $1 order by ${key} limit 200`;
      for (let after = beforeFirst; ; ) {
        if (!(await goOn())) return { ...pass, left: pass.left + 1 };
        const rows = await query<{ id: string; bytes: number | null }>(sql, [after, toKeyPrefix(keys.currentKeyId())]);
        if (rows.length === 0) break;
        const ids: string[] = [];
        let total = 0;
        for (const { id, bytes } of rows) {
          if (total > mostBytes) break;
          if (bytes !== null) ids.push(id);
          total += bytes ?? 0;
          after = id;
        }
        if (ids.length > 0) await reencryptBatch(query, keys, { table, column }, ids, pass);
      }
    }
  }
  return pass;
}
