import { Migration } from "@mikro-orm/migrations";

export class SigningKeys extends Migration {
  override up(): void {
    this.addSql(`
      create table signing_keys (
        id text primary key,
        public_key jsonb not null,
        private_key text,
        create_time timestamptz not null
      );
      -- A retired key keeps only its public half.
      create unique index signing_keys_current on signing_keys ((true)) where private_key is not null;
    `);
  }
}
