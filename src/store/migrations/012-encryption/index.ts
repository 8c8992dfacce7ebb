import { Migration } from "@mikro-orm/migrations";

const whole = [
  ["subjects", "data"],
  ["records", "data"],
  ["receipts", "jws"],
  ["erasure_holds", "reference"],
  ["deletions", "reference"],
  ["rights_requests", "statement"],
  ["rights_requests", "reason"],
  ["authorizations", "state"],
  ["sign_in_links", "return_to"],
];
const split = ["consents", "consent_requests", "restrictions", "delegations", "campaigns", "signatures", "revisions"];
const tables = [...new Set([...whole.map(([table]) => table), ...split, "identifiers", "search_terms"])];

// Ciphertext does not compress, hence the storage.
const columns = [
  ...whole.map(
    ([table, column]) => `
      alter table ${table} alter ${column} type bytea using convert_to(${column}::text, 'UTF8');
      alter table ${table} alter ${column} set storage external;`,
  ),
  ...[...split.map((table) => [table, "personal"]), ["subjects", "photo"]].map(
    ([table, column]) => `
      alter table ${table} add ${column} bytea;
      alter table ${table} alter ${column} set storage external;`,
  ),
];

const pending = `
  -- SQL has no keys, so the rows that are there stay clear for now. These are the steps that a node takes before it
  -- serves: each table, and then the copies of its values. A database that has never been used needs none.
  create table pending_encryption (step text primary key);
  insert into pending_encryption select unnest('{${tables},statistics,wal}'::text[])
  where exists (select from catalog_revisions);
`;

export class Encryption extends Migration {
  override up(): void {
    for (const sql of [...columns, pending]) this.addSql(sql);
  }
}
