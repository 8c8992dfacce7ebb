import { randomUUID } from "node:crypto";
import { pipeline } from "node:stream/promises";
import { LRUCache } from "lru-cache";
import type pg from "pg";
import { from as copyFrom } from "pg-copy-streams";
import type { Keys } from "../src/common/keys.ts";
import { listSearchTerms } from "../src/registry/search/terms.ts";
import { encryptRow } from "../src/store/encryption/columns.ts";
import { hashIdentifier, hashSearchTerm } from "../src/store/encryption/hashes.ts";
import { loadKeyring } from "../src/store/keyring/open.ts";
import { decryptData } from "../src/subjects/data.ts";
import { personOf, subjectOf } from "./population.ts";

const rowsAtOnce = 500;

/** Those that are filled here, and those that triggers on consents fill. */
const tables = [
  "subjects",
  "identifiers",
  "consents",
  "search_terms",
  "search_grants",
  "pending_expiries",
  "pending_expiry_notices",
  "pending_starts",
];

/** In an order in which they can be made: foreign keys last. */
const indexesAndKeys = `
  select 1 step, format('drop index %s', indexrelid::regclass) as drop, pg_get_indexdef(indexrelid) make
  from pg_index where indrelid = any ($1::regclass[])
    and not exists (select from pg_constraint where conindid = indexrelid and contype in ('p', 'u'))
  union all
  select case contype when 'f' then 2 else 1 end, format('alter table %s drop constraint %I', conrelid::regclass, conname),
    format('alter table %s add constraint %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid))
  from pg_constraint where contype in ('p', 'u', 'f') and (conrelid = any ($1) or confrelid = any ($1))
  order by step`;

const inserts = `
  insert into search_terms (term, subject_id) select unnest(terms), id from copies;
  insert into subjects (id, version, data) select c.id, s.version, c.data from copies c join subjects s on s.id = c.model;
  insert into identifiers (key, subject_id) select key, id from copies;
  insert into consents (id, subject_id, recipients, status, start_time, end_time, expire_time, terms, body)
  select consent_id, copy_id, recipients, status, start_time, end_time, expire_time, terms,
    body || jsonb_build_object('id', consent_id, 'subjectId', copy_id)
  from (select gen_random_uuid() consent_id, c.id copy_id, m.* from copies c join consents m on m.subject_id = c.model) made`;

interface Model {
  id: string;
  data: object;
}

/** Lines for COPY. Only the backslash of a ciphertext needs escaping. */
function* copiesOf(keys: Keys, models: Model[], subjects: number): Generator<string> {
  const hashes = new LRUCache<string, string>({ max: 500_000, memoMethod: (term) => hashSearchTerm(keys, term) });
  for (let from = models.length; from < subjects; from += rowsAtOnce) {
    let lines = "";
    for (let n = from; n < Math.min(subjects, from + rowsAtOnce); n++) {
      const [id, model, person] = [randomUUID(), models[n % models.length] as Model, personOf(n)];
      const { data } = encryptRow(keys, "subjects", id, { data: { ...model.data, ...person } });
      const terms = listSearchTerms(person).map((term) => hashes.memo(term));
      lines += `${id}\t${hashIdentifier(keys, subjectOf(n))}\t${model.id}\t\\${data}\t{${terms}}\n`;
    }
    yield lines;
  }
}

async function loadModels(sql: pg.Client, keys: Keys, ids: string[]): Promise<Model[]> {
  // A ciphertext opens only in its own row, so SQL could not copy it.
  if ((await sql.query("select from consents where personal is not null")).rowCount) {
    throw new Error("a model's consent holds evidence or free text");
  }
  const { rows } = await sql.query("select id, data from subjects");
  return ids.map((id) => ({ id, data: decryptData(keys, id, rows.find((row) => row.id === id).data) }));
}

/**
 * Copies the models in the database until there are so many subjects. Indexes and keys are dropped and made again,
 * since one sort costs far less than an insertion for each row. No node may be running.
 */
export async function multiply(sql: pg.Client, secret: string, modelIds: string[], subjects: number): Promise<void> {
  const keys = await loadKeyring(async (text, values) => (await sql.query(text, values)).rows, [secret]);
  const models = await loadModels(sql, keys, modelIds);
  await sql.query(`
    begin;
    set local maintenance_work_mem = '512MB';
    set local work_mem = '128MB';
    set local jit = off;
    create temporary table copies (id uuid, key text, model uuid, data bytea, terms text[]) on commit drop`);
  await pipeline(copiesOf(keys, models, subjects), sql.query(copyFrom("copy copies from stdin")));
  await sql.query("analyze copies (model), subjects, consents");
  const { rows } = await sql.query<{ drop: string; make: string }>(indexesAndKeys, [tables]);
  for (const { drop } of rows.toReversed()) await sql.query(drop);
  await sql.query(inserts);
  for (const { make } of rows) await sql.query(make);
  await sql.query("commit");
  await sql.query(`vacuum analyze ${tables.join()}`);
}
