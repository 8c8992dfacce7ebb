/** Raised by any change to the SQL below, so that no release writes to tables that it does not understand. */
export const schemaVersion = 1;

/**
 * The ledger's time, erring late. Not from `now()`, which stands still in a transaction. As a subquery it is read once
 * for each query, so a long query gets a whole answer.
 */
const ledgerTime = "clock_timestamp() + clock_offset";

/** What a mirror keeps in the user's database. `schema` is quoted. Readers are granted the views, never the tables. */
export function toCreateSql(schema: string): string {
  const isAllowed = `(select current from ${schema}.status)
    and (expire_time is null or expire_time > (select ${ledgerTime} from ${schema}.mirror_state))`;
  return `
    create table ${schema}.mirror_state (
      only_row boolean primary key default true check (only_row),
      version integer not null,
      client_id text not null,
      purpose text not null,
      -- Whose credentials made the load. That decides which events and identifiers were seen.
      caller_id text,
      -- Null until a load is whole.
      resume_token text,
      -- Every event from before this time of the ledger is in the tables. Null empties the views.
      through_time timestamptz,
      -- At least as much as the ledger's clock is ahead of this database's.
      clock_offset interval not null default '0',
      refresh_time timestamptz
    );

    create table ${schema}.mirror_subjects (
      subject_id uuid primary key,
      fields text[] not null,
      expire_time timestamptz
    );
    create index on ${schema}.mirror_subjects (expire_time);

    -- Not unique by value: an identifier can reach its new holder before the event that takes it from the old one.
    create table ${schema}.mirror_identifiers (subject_id uuid not null, system text not null, value text not null);
    create index on ${schema}.mirror_identifiers (subject_id);
    create index on ${schema}.mirror_identifiers (value, system);

    -- The people about whom the server must be asked again.
    create table ${schema}.mirror_pending (subject_id uuid primary key);

    -- A lag far below zero means that this database's clock was set back.
    create view ${schema}.status as
    select client_id, purpose, resume_token is null as loading, lag,
      coalesce(lag between interval '-15 seconds' and interval '15 seconds', false) as current
    from (select *, ${ledgerTime} - through_time as lag from ${schema}.mirror_state) state;

    create view ${schema}.allowed_subjects as
    select subject_id, fields, expire_time from ${schema}.mirror_subjects where ${isAllowed};

    create view ${schema}.allowed_identifiers as
    select system, value, subject_id, fields, expire_time
    from ${schema}.mirror_identifiers join ${schema}.mirror_subjects using (subject_id) where ${isAllowed};`;
}
