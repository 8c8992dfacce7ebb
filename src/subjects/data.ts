import type { EntityManager } from "@mikro-orm/postgresql";
import { createBatcher } from "../common/batcher.ts";
import { mapInSlices } from "../common/import-rows.ts";
import type { Keys } from "../common/keys.ts";
import { executeFor } from "../store/bulk.ts";
import type { Database } from "../store/database.ts";
import { decryptValue } from "../store/encryption/columns.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";

interface Wanted {
  subjectId: string;
  withPhoto: boolean;
}

type Data = Record<string, unknown>;

/** Reads a subject's details for the gate's fetch step. Personal values are never cached. */
export type SubjectData = (wanted: Wanted) => Promise<Data>;

type Row = [data: Buffer | null, photo: Buffer | null];

const storedSql = `
  unnest($1::uuid[], $2::boolean[]) with ordinality asked(id, with_photo, n) left join lateral (
    select data, case when with_photo then photo end photo from subjects where id = asked.id offset 0) stored on true`;

const sql = `select data, photo from ${storedSql} order by n`;

/** Stops once it has 2 MB as stored, which it knows without opening a row. */
const bulkSql = `
  select data, photo from (
    select n, data, photo, sum(octet_length(data) + coalesce(octet_length(photo), 0))
      over (order by n rows between unbounded preceding and 1 preceding) earlier
    from ${storedSql}) sized
  where coalesce(earlier, 0) < 2000000 order by n`;

function toColumns(wanted: Wanted[]): string[] {
  return [`{${wanted.map((one) => one.subjectId)}}`, `{${wanted.map((one) => one.withPhoto)}}`];
}

/** A subject's details, from their columns. With no row, there are none. */
export function decryptData(keys: Keys, subjectId: string, data: Buffer | null, photo: Buffer | null = null): Data {
  return data ? decryptValue(keys, "subjects", "data", subjectId, { data, photo }) : {};
}

export function createSubjectData(database: Database, keys: Keys): SubjectData {
  const load = createBatcher((wanted: Wanted[]) => database.hot<Row>("subject data", sql, toColumns(wanted)), 200);
  // Outside the batch, so that a damaged row fails only the calls that asked for it.
  return async (wanted) => decryptData(keys, wanted.subjectId, ...(await load(wanted)));
}

/** The same for an extract, of the first of these subjects: at least one, and no more than fit in memory. */
export async function loadDataInBulk(database: Database, keys: Keys, wanted: Wanted[]): Promise<Data[]> {
  const rows = await database.bulk<Row>("subject data", bulkSql, toColumns(wanted));
  return rows.map(([data, photo], i) => decryptData(keys, (wanted[i] as Wanted).subjectId, data, photo));
}

/** Without their photos, and by id. */
export async function loadDetails(em: EntityManager, subjectIds: string[]): Promise<Map<string, Data>> {
  const rows = await executeFor<{ id: string; data: Buffer }>(
    em,
    subjectIds,
    "select id, data from subjects where id = any (array(select json_array_elements_text($1::json)::uuid))",
  );
  return new Map(await mapInSlices(rows, ({ id, data }) => [id, decryptData(getKeys(em), id, data)] as const));
}
