import { Migration } from "@mikro-orm/migrations";

export class Catalogue extends Migration {
  override up(): void {
    this.addSql(`
      create table settings (
        name text primary key,
        value text not null
      );

      -- Only ever added to. The catalogue at a version is the last revision of each item up to it.
      create table catalog_revisions (
        version integer primary key,
        kind text not null,
        id text not null,
        body jsonb not null
      );

      create table client_secrets (
        hash text primary key,
        client_id text not null,
        expire_time timestamptz
      );
      create index client_secrets_client on client_secrets (client_id);

      create table tokens (
        id uuid primary key,
        hash text not null unique,
        client_id text,
        scopes text[] not null,
        subject_id uuid,
        consent_id uuid,
        staff_id text,
        expire_time timestamptz not null,
        revoke_time timestamptz
      );
      create index tokens_client on tokens (client_id);
      create index tokens_subject on tokens (subject_id) where subject_id is not null;
      create index tokens_expiry on tokens (expire_time);

      create table request_ids (
        key text primary key,
        digest text not null,
        result_id text not null,
        position bigint not null,
        create_time timestamptz not null
      );
      create index request_ids_age on request_ids (create_time);
    `);
  }
}
