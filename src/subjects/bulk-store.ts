import type { EntityManager } from "@mikro-orm/postgresql";
import { executeFor } from "../store/bulk.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { hashIdentifier } from "../store/encryption/hashes.ts";
import { isIdentifier, type SubjectRef, toKeys } from "./ref.ts";

export interface FoundSubject {
  id: string;
  version: number;
}

/** By reference. Those that lead to one subject share one object; one that leads to nobody, or to someone erased, is absent. */
export type FoundSubjects = Map<SubjectRef, FoundSubject>;

/** Another change got there first. The transaction must be rolled back, and can then be run again. */
export class StaleReadError extends Error {}

const findSql = `
  select asked.n, s.id, s.version
  from json_to_recordset($1::json) asked(n integer, written text, normal text, id uuid)
  cross join lateral (
    select id, version from subjects
    where id = coalesce((select survivor_id from merged_subjects where id = asked.id), asked.id,
      (select subject_id from identifiers where key = asked.written),
      (select subject_id from identifiers where key = asked.normal)) and erase_time is null
    offset 0) s`;

export async function findSubjects(em: EntityManager, refs: SubjectRef[]): Promise<FoundSubjects> {
  const distinct = [...new Set(refs)];
  const asked = distinct.map((ref, n) => {
    if (!isIdentifier(ref)) return { n, id: ref };
    const [written, normal] = toKeys(ref).map((key) => hashIdentifier(getKeys(em), key));
    return { n, written, normal };
  });
  const rows = await executeFor<FoundSubject & { n: number }>(em, asked, findSql);
  const byId = new Map(rows.map(({ id, version }) => [id, { id, version }]));
  return new Map(rows.map(({ n, id }) => [distinct[n] as SubjectRef, byId.get(id) as FoundSubject]));
}

/** Locks in one statement and in the order of ids, so that two batches cannot deadlock. Call it once in a change. */
export async function lockSubjects(em: EntityManager, refs: SubjectRef[]): Promise<FoundSubjects> {
  const ids = new Set([...(await findSubjects(em, refs)).values()].map(({ id }) => id));
  await executeFor(
    em,
    [...ids],
    "select from subjects where id = any (array(select json_array_elements_text($1::json)::uuid)) order by id for update",
  );
  // An identifier may have moved while this waited. Locking its new owner now would be out of order.
  const found = await findSubjects(em, refs);
  if ([...found.values()].some(({ id }) => !ids.has(id))) throw new StaleReadError();
  return found;
}
