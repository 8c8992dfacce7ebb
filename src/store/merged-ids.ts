import type { EntityManager } from "@mikro-orm/postgresql";
import { executeFor } from "./bulk.ts";

type Table = "merged_subjects" | "merged_consent_records";

/** The id that this one leads to, which is itself unless it was merged into another. */
export async function findSurvivorId(em: EntityManager, id: string, table: Table = "merged_subjects"): Promise<string> {
  const [row] = await em.execute<{ survivor_id: string }[]>(`select survivor_id from ${table} where id = ?`, [id]);
  return row?.survivor_id ?? id;
}

/** The ids of the duplicates that were merged into each of these subjects. Most have none, and are absent. */
export async function loadDuplicateIds(em: EntityManager, survivorIds: string[]): Promise<Map<string, string[]>> {
  const rows = await executeFor<{ survivor_id: string; ids: string[] }>(
    em,
    survivorIds,
    `select survivor_id, json_agg(id order by id) ids from merged_subjects
     where survivor_id = any (array(select json_array_elements_text($1::json)::uuid)) group by survivor_id`,
  );
  return new Map(rows.map((row) => [row.survivor_id, row.ids]));
}

/** Every id that a person has had, given any of them. The survivor's is last. */
export async function loadAllIds(em: EntityManager, subjectId: string): Promise<string[]> {
  const rows = await em.execute<{ id: string }[]>(
    `with survivor as (select coalesce((select survivor_id from merged_subjects where id = ?), ?::uuid) id)
     select id, false is_survivor from merged_subjects where survivor_id = (select id from survivor)
     union all select id, true from survivor order by is_survivor, id`,
    [subjectId, subjectId],
  );
  return rows.map(({ id }) => id);
}

/** As `loadAllIds`, for many subjects in one statement, and in no order. */
export async function loadAllIdsOfEach(em: EntityManager, subjectIds: string[]): Promise<Map<string, string[]>> {
  const rows = await executeFor<{ id: string; ids: string[] }>(
    em,
    subjectIds,
    `select asked.id, to_json(array(select id from merged_subjects where survivor_id = survivor.id) || survivor.id) ids
     from json_array_elements_text($1::json) asked(id), lateral (
       select coalesce((select survivor_id from merged_subjects where id = asked.id::uuid), asked.id::uuid) id) survivor`,
  );
  return new Map(rows.map(({ id, ids }) => [id, ids]));
}

/** Makes each id, and those that led to it, lead to its survivor. */
export async function addMergedIds(
  em: EntityManager,
  table: Table,
  merged: { id: string; survivorId: string }[],
): Promise<void> {
  const pairs = 'json_to_recordset($1::json) v(id uuid, "survivorId" uuid)';
  await executeFor(
    em,
    merged,
    `update ${table} m set survivor_id = v."survivorId" from ${pairs} where m.survivor_id = v.id`,
  );
  await executeFor(em, merged, `insert into ${table} (id, survivor_id) select * from ${pairs}`);
}
