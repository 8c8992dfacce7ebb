import { mapInSlices } from "../../common/import-rows.ts";
import type { Change } from "../../core/change.ts";
import { executeFor } from "../../store/bulk.ts";
import { encryptRow } from "../../store/encryption/columns.ts";
import { getKeys } from "../../store/encryption/entity-manager.ts";
import { StaleReadError } from "../../subjects/bulk-store.ts";
import { addedKeys, claimIdentifiers } from "../identifiers.ts";
import type { IndividualData } from "../individual-data.ts";
import { indexSubjects, reindexSubjects } from "../search/terms.ts";
import { recordWrite } from "../write.ts";

export interface Write {
  id: string;
  /** Undefined for a newcomer. Anyone else is locked, and keeps all their identifiers. It lacks the photo, which stays too. */
  before?: IndividualData;
  data: IndividualData;
  paths: string[];
}

/** What `enrol` and `updateIndividual` store, in a few statements however many people there are. */
export async function storeWrites(change: Change, writes: Write[]): Promise<void> {
  const { em } = change;
  const encrypt = (id: string, data: IndividualData): object => encryptRow(getKeys(em), "subjects", id, { id, data });
  const created = writes.filter(({ before }) => !before);
  const updated = writes.flatMap(({ id, before, data }) => (before ? [{ id, before, data }] : []));
  await executeFor(
    em,
    await mapInSlices(created, ({ id, data }) => encrypt(id, data)),
    `insert into subjects (id, version, data, photo)
     select id, 1, data, photo from json_to_recordset($1::json) w(id uuid, data bytea, photo bytea)`,
  );
  const claims = writes.flatMap(({ id, before = {}, data }) => addedKeys(before, data).map((key) => ({ key, id })));
  if ((await claimIdentifiers(em, claims)).length > 0) throw new StaleReadError();
  await executeFor(
    em,
    await mapInSlices(updated, ({ id, before, data }) => encrypt(id, { ...before, ...data })),
    `update subjects s set version = s.version + 1, data = w.data, photo = coalesce(w.photo, s.photo)
     from json_to_recordset($1::json) w(id uuid, data bytea, photo bytea) where s.id = w.id`,
  );
  await indexSubjects(em, created);
  await reindexSubjects(em, updated);
  await mapInSlices(writes, ({ id, paths }) => recordWrite(change, id, paths));
}
