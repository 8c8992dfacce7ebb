export const proofs = `
  create table signing_keys (
    id text primary key,
    public_key jsonb not null,
    private_key text,
    create_time timestamptz not null
  );
  -- A retired key keeps only its public half.
  create unique index signing_keys_current on signing_keys ((true)) where private_key is not null;

  -- Named in every checkpoint, so that one deployment's cannot pass for another's.
  create table ledger_identity (
    id boolean primary key check (id),
    ledger_id uuid not null
  );
  insert into ledger_identity values (true, gen_random_uuid());

  -- The hash of leaves [index * 2^level, (index + 1) * 2^level). Lower levels are recomputed from the entries.
  create table ledger_nodes (
    index bigint not null,
    level smallint not null,
    hash bytea not null,
    primary key (level, index)
  );

  -- Fingerprints are two bytes of each leaf hash since the checkpoint before, to say which entry a fault is in.
  create table ledger_checkpoints (
    size bigint primary key,
    jws text not null,
    fingerprints bytea not null
  );
  -- Hashes do not compress. PostgreSQL 15 cannot say so in create table.
  alter table ledger_checkpoints alter fingerprints set storage external;

  create trigger ledger_append_only before update or delete or truncate on ledger_identity
    for each statement execute function ledger_refuse();
  create trigger ledger_append_only before update or delete or truncate on ledger_nodes
    for each statement execute function ledger_refuse();
  create trigger ledger_append_only before update or delete or truncate on ledger_checkpoints
    for each statement execute function ledger_refuse();
`;
