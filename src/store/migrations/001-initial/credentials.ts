export const credentials = `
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
    revoke_time timestamptz,
    issuer_id text,
    kind text not null default 'access' check (kind in ('access', 'refresh', 'code')),
    authorization_id uuid
  );
  create index tokens_client on tokens (client_id);
  create index tokens_subject on tokens (subject_id) where subject_id is not null;
  create index tokens_expiry on tokens (expire_time);
  create index tokens_issuer on tokens (issuer_id) where issuer_id is not null;
  create index tokens_authorization on tokens (authorization_id) where authorization_id is not null;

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

  -- Erasure deletes a person's requests, and these with them.
  create table authorizations (
    id uuid primary key references consent_requests on delete cascade,
    redirect_uri text not null,
    code_challenge text not null,
    state text,
    finish_time timestamptz
  );
`;
