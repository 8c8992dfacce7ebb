export const catalog = `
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

  create table request_ids (
    key text primary key,
    digest text not null,
    result_id text not null,
    position bigint not null,
    create_time timestamptz not null
  );
  create index request_ids_age on request_ids (create_time);
`;
