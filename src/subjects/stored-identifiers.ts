import type { EntityManager } from "@mikro-orm/postgresql";
import { executeFor } from "../store/bulk.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { hashIdentifier } from "../store/encryption/hashes.ts";
import { decryptData } from "./data.ts";
import { type SubjectRef, toKeys } from "./ref.ts";

const sql = `
  select id, data, array(select key from identifiers where subject_id = id) hashes
  from subjects where id = any (array(select json_array_elements_text($1::json)::uuid))`;

/** Each `system|value` that leads to these subjects. The index holds only hashes, so they come from the details. */
export async function loadIdentifiers(
  em: EntityManager,
  subjectIds: string[],
): Promise<{ key: SubjectRef; subjectId: string }[]> {
  const keys = getKeys(em);
  const rows = await executeFor<{ id: string; data: Buffer; hashes: string[] }>(em, subjectIds, sql);
  return rows.flatMap(({ id, data, hashes }) =>
    ((decryptData(keys, id, data).identifier ?? []) as { system: string; value: string }[])
      .flatMap(({ system, value }) => toKeys(`${system}|${value}` as SubjectRef))
      .filter((key) => hashes.includes(hashIdentifier(keys, key)))
      .map((key) => ({ key, subjectId: id })),
  );
}
