import { Migration } from "@mikro-orm/migrations";

export class Imports extends Migration {
  override up(): void {
    this.addSql(`
      -- Keyed hashes of the consent rows that were imported. They are tied to no subject or consent, and outlive both,
      -- so that importing a file again brings nothing back.
      create table import_marks (mark bytea primary key);
    `);
  }
}
