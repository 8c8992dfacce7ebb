export const erasure = `
  create table erased_identifiers (digest bytea primary key, return_time timestamptz);

  create table former_identifiers (digest bytea primary key, subject_id uuid not null references subjects);
  create index former_identifiers_subject on former_identifiers (subject_id);

  create table erasure_holds (
    id uuid primary key,
    subject_id uuid not null references subjects,
    reference text not null,
    expire_time timestamptz not null,
    create_time timestamptz not null
  );
  create index erasure_holds_subject on erasure_holds (subject_id);
`;
