import type { EntityManager } from "@mikro-orm/postgresql";
import { mapInSlices } from "../../common/import-rows.ts";
import type { Change } from "../../core/change.ts";
import { executeFor } from "../../store/bulk.ts";
import { StaleReadError } from "../../subjects/bulk-store.ts";
import { addedKeys, claimIdentifiers } from "../identifiers.ts";
import type { IndividualData } from "../individual-data.ts";
import { indexSubjects, reindexSubjects } from "../search/terms.ts";
import { recordWrite } from "../write.ts";

export interface Write {
  id: string;
  /** Undefined for a newcomer. Anyone else is locked, and keeps all their identifiers. */
  before?: IndividualData;
  data: IndividualData;
  paths: string[];
}

/** Without their photos, which `storeWrites` keeps: a thousand would not fit in memory. */
export async function dataOfSubjects(em: EntityManager, ids: string[]): Promise<Map<string, IndividualData>> {
  const rows = await executeFor<{ id: string; data: IndividualData }>(
    em,
    ids,
    "select id, data - 'photo' as data from subjects where id = any (array(select json_array_elements_text($1::json)::uuid))",
  );
  return new Map(rows.map(({ id, data }) => [id, data]));
}

/** What `enrol` and `updateIndividual` store, in a few statements however many people there are. */
export async function storeWrites(change: Change, writes: Write[]): Promise<void> {
  const { em } = change;
  const created = writes.filter(({ before }) => !before);
  const updated = writes.flatMap(({ id, before, data }) => (before ? [{ id, before, data }] : []));
  await executeFor(
    em,
    created.map(({ id, data }) => ({ id, data })),
    "insert into subjects (id, version, data) select id, 1, data from json_to_recordset($1::json) w(id uuid, data jsonb)",
  );
  const claims = writes.flatMap(({ id, before = {}, data }) => addedKeys(before, data).map((key) => ({ key, id })));
  if ((await claimIdentifiers(em, claims)).length > 0) throw new StaleReadError();
  await executeFor(
    em,
    updated.map(({ id, data }) => ({ id, data })),
    `update subjects s set version = s.version + 1, data = s.data || w.data
     from json_to_recordset($1::json) w(id uuid, data jsonb) where s.id = w.id`,
  );
  await indexSubjects(em, created);
  await reindexSubjects(em, updated);
  await mapInSlices(writes, ({ id, paths }) => recordWrite(change, id, paths));
}
