import type { EntityManager } from "@mikro-orm/postgresql";
import { mapInSlices } from "../../common/import-rows.ts";
import { executeFor } from "../../store/bulk.ts";
import { getKeys } from "../../store/encryption/entity-manager.ts";
import { hashSearchTerm } from "../../store/encryption/hashes.ts";
import { normalizePart } from "../../subjects/identifier.ts";
import type { IndividualData } from "../individual-data.ts";
import { wordsOfName } from "./words.ts";

// The terms have no entity: a subject has dozens, and they are written and deleted only as sets, in SQL.

/** Every prefix is a term of its own, since a range of terms would not be in the order of ids. */
const longestPrefix = 12;

export const nameTerm = (word: string): string => `n:${[...word].slice(0, longestPrefix).join("")}`;
export const birthDateTerm = (date: string): string => `b:${date}`;
export const identifierTerm = (value: string): string => `i:${normalizePart(value)}`;

export function listNameWords(data: IndividualData): string[] {
  return wordsOfName(Object.values((data.name ?? {}) as Record<string, string>).join(" "));
}

export function listSearchTerms(data: IndividualData): string[] {
  const terms = new Set((data.identifier ?? []).map(({ value }) => identifierTerm(value)));
  if (typeof data.birth_date === "string") terms.add(birthDateTerm(data.birth_date));
  for (const word of listNameWords(data)) {
    let prefix = "";
    for (const letter of [...word].slice(0, longestPrefix)) {
      prefix += letter;
      terms.add(nameTerm(prefix));
    }
  }
  return [...terms];
}

/** Makes new subjects findable, in one statement however many they are. */
export async function indexSubjects(
  em: EntityManager,
  subjects: { id: string; data: IndividualData }[],
): Promise<void> {
  // People share most of their prefixes.
  const hashes = new Map<string, string>();
  const hash = (term: string): string =>
    hashes.get(term) ?? (hashes.set(term, hashSearchTerm(getKeys(em), term)).get(term) as string);
  // In the order of the index, so that each of its pages is visited once.
  await executeFor(
    em,
    await mapInSlices(subjects, ({ id, data }) => ({ id, terms: listSearchTerms(data).map(hash) })),
    `insert into search_terms (term, subject_id)
     select unnest(terms) collate "C", id from json_to_recordset($1::json) subject(id uuid, terms text[]) order by 1, 2`,
  );
}

/** Removes everything that the index holds of a subject's data. The subject must be locked. */
export async function unindexSubject(em: EntityManager, subjectId: string): Promise<void> {
  await em.execute("delete from search_terms where subject_id = ?", [subjectId]);
}

export async function reindexSubjects(
  em: EntityManager,
  subjects: { id: string; before: IndividualData; data: IndividualData }[],
): Promise<void> {
  const joinTerms = (data: IndividualData): string => listSearchTerms(data).sort().join("\n");
  const changed = subjects.filter(({ before, data }) => joinTerms(before) !== joinTerms(data));
  if (changed.length === 0) return;
  await em.execute("delete from search_terms where subject_id in (?)", [changed.map(({ id }) => id)]);
  await indexSubjects(em, changed);
}
