import { createBatcher } from "../common/batcher.ts";
import type { Database } from "../store/database.ts";

/** Reads a subject's stored JSON for the gate's fetch step. Personal values are never cached. */
export type SubjectData = (wanted: { subjectId: string; withPhoto: boolean }) => Promise<string>;

const sql = `
  select coalesce((select case when asked.photo then data else data - 'photo' end from subjects where id = asked.id), '{}')::text
  from unnest($1::uuid[], $2::boolean[]) with ordinality asked(id, photo, n) order by n`;

export function createSubjectData(database: Database): SubjectData {
  return createBatcher(async (wanted: Parameters<SubjectData>[0][]) => {
    const columns = [wanted.map((one) => one.subjectId), wanted.map((one) => one.withPhoto)];
    return (await database.hot<[string]>("subject data", sql, columns)).map(([json]) => json);
  }, 200);
}
