import { createBatcher } from "../common/batcher.ts";
import type { Database } from "../store/database.ts";

interface Wanted {
  subjectId: string;
  withPhoto: boolean;
}

/** Reads a subject's stored JSON for the gate's fetch step. Personal values are never cached. */
export type SubjectData = (wanted: Wanted) => Promise<string>;

const askedSql = "unnest($1::uuid[], $2::boolean[]) with ordinality asked(id, photo, n)";
const dataSql = "case when not photo and data ? 'photo' then data - 'photo' else data end";

const sql = `
  select coalesce((select ${dataSql} from subjects where id = asked.id), '{}')::text from ${askedSql} order by n`;

/** Stops once it has 2 MB as stored, which it knows without opening a row. */
const bulkSql = `
  select coalesce(${dataSql}, '{}')::text from (
    select n, photo, data, sum(pg_column_size(data)) over (order by n rows between unbounded preceding and 1 preceding) earlier
    from ${askedSql} left join lateral (select data from subjects where id = asked.id offset 0) stored on true) sized
  where coalesce(earlier, 0) < 2000000 order by n`;

function toColumns(wanted: Wanted[]): string[] {
  return [`{${wanted.map((one) => one.subjectId)}}`, `{${wanted.map((one) => one.withPhoto)}}`];
}

export function createSubjectData(database: Database): SubjectData {
  return createBatcher(async (wanted: Wanted[]) => {
    return (await database.hot<[string]>("subject data", sql, toColumns(wanted))).map(([json]) => json);
  }, 200);
}

/** The same for an extract, of the first of these subjects: at least one, and no more than fit in memory. */
export async function loadDataInBulk(database: Database, wanted: Wanted[]): Promise<string[]> {
  return (await database.bulk<[string]>("subject data", bulkSql, toColumns(wanted))).map(([json]) => json);
}
