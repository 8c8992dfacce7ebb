import { Migration } from "@mikro-orm/migrations";

export class SignInLinks extends Migration {
  override up(): void {
    this.addSql(`
      -- Links that wait to be opened. Spending one deletes it; the ledger keeps its history.
      create table sign_in_links (
        id uuid primary key,
        hash text not null unique,
        issuer_id text not null,
        client_id text not null,
        subject_id uuid references subjects,
        staff_id text,
        scopes text[] not null,
        return_to text,
        expire_time timestamptz not null,
        check ((subject_id is null) <> (staff_id is null))
      );
      create index sign_in_links_subject on sign_in_links (subject_id);
      create index sign_in_links_expiry on sign_in_links (expire_time);

      alter table tokens add column issuer_id text;
      create index tokens_issuer on tokens (issuer_id) where issuer_id is not null;
    `);
  }
}
