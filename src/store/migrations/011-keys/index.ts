import { Migration } from "@mikro-orm/migrations";
import { fence } from "./fence.ts";

// The first node to start fills these, since only a node has the secret.
const keyring = `
  create table data_keys (
    -- The first two bytes of whatever the key encrypts.
    id smallint primary key check (id > 0),
    -- Null once the key is retired. The row stays, so that its id is not used again.
    wrapped bytea,
    -- Nodes encrypt with the newest key that has started.
    start_time timestamptz not null,
    encryptions bigint not null default 0
  );

  create table digest_keys (
    -- The key with an empty name serves every use that has no row.
    use text primary key,
    wrapped bytea not null
  );
`;

export class Keyring extends Migration {
  override up(): void {
    this.addSql(keyring);
    this.addSql(fence);
  }
}
