import { Migration } from "@mikro-orm/migrations";

export class OAuth extends Migration {
  override up(): void {
    this.addSql(`
      -- Erasure deletes a person's requests, and these with them.
      create table authorizations (
        id uuid primary key references consent_requests on delete cascade,
        redirect_uri text not null,
        code_challenge text not null,
        state text,
        finish_time timestamptz
      );

      alter table tokens
        add column kind text not null default 'access' check (kind in ('access', 'refresh', 'code')),
        add column authorization_id uuid;
      create index tokens_authorization on tokens (authorization_id) where authorization_id is not null;
    `);
  }
}
