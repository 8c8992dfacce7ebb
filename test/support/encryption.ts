import { createKeys } from "../../src/common/keys.ts";
import {
  decryptColumn,
  decryptValue,
  encryptedTables,
  encryptRow,
  listEncryptedColumns,
} from "../../src/store/encryption/columns.ts";
import { hashIdentifier, hashSearchTerm } from "../../src/store/encryption/hashes.ts";
import { readKeyring, unwrapKeyring } from "../../src/store/keyring/stored.ts";
import { dump, query } from "./database.ts";
import { secret } from "./server.ts";

export async function loadKeys({ databaseUrl }) {
  return createKeys(unwrapKeyring(await readKeyring((text, values) => query(databaseUrl, text, values)), secret));
}

/**
 * As `dump`, but as someone with the secret would read it, so that a test can tell an erased value from an encrypted
 * one. The hashes of the identifiers and search terms in `guesses` are replaced by them.
 */
export async function dumpDecrypted(server, guesses = []) {
  const [keys, tables] = [await loadKeys(server), await dump(server.databaseUrl)];
  for (const [table, { key }] of Object.entries(encryptedTables)) {
    const plains = new Map();
    for (const column of listEncryptedColumns(table)) {
      const sql = `select ${key} id, ${column} stored from ${table} where ${column} is not null`;
      for (const { id, stored } of await query(server.databaseUrl, sql)) {
        const plain = decryptColumn(keys, table, column, id, stored).toString(column === "photo" ? "base64" : "utf8");
        plains.set(stored.toString("hex"), plain.replaceAll("\n", " "));
      }
    }
    tables[table] = tables[table].replace(/\\\\x([0-9a-f]+)/g, (whole, hex) => plains.get(hex) ?? whole);
  }
  for (const guess of guesses) {
    tables.identifiers = tables.identifiers.replaceAll(hashIdentifier(keys, guess), () => guess);
    tables.search_terms = tables.search_terms.replaceAll(hashSearchTerm(keys, guess), () => guess);
  }
  return tables;
}

/** The statement and values that store other details for a subject, past the API's rules. */
export async function toDetailsUpdate(server, id, changes) {
  const keys = await loadKeys(server);
  const [row] = await server.sql("select data, photo from subjects where id = $1", [id]);
  const data = { ...decryptValue(keys, "subjects", "data", id, row), ...changes };
  return ["update subjects set data = $2 where id = $1", [id, encryptRow(keys, "subjects", id, { data }).data]];
}

/** Those of these terms under which the search index lists anyone, or else this subject. */
export async function findIndexed(server, terms, subjectId = null) {
  const keys = await loadKeys(server);
  const rows = await server.sql(
    "select term from search_terms where term = any ($1) and subject_id = coalesce($2, subject_id)",
    [terms.map((term) => hashSearchTerm(keys, term)), subjectId],
  );
  return terms.filter((term) => rows.some((row) => row.term === hashSearchTerm(keys, term)));
}

/** Puts subjects with these ids and no details straight into the table. */
export async function insertSubjects(server, ids) {
  const keys = await loadKeys(server);
  const data = ids.map((id) => encryptRow(keys, "subjects", id, { data: {} }).data);
  await server.sql("insert into subjects (id, version, data) select unnest($1::uuid[]), 1, unnest($2::bytea[])", [
    ids,
    data,
  ]);
}
