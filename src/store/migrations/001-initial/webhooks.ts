export const webhooks = `
  -- There is no queue: the ledger is the queue, and each webhook has a cursor in it.
  create table webhooks (
    id text collate "C" primary key,
    version uuid not null,
    client_id text collate "C",
    event_types text[] not null,
    disabled boolean not null,
    sealed_body text not null,
    sealed_secret text not null,
    sealed_old_secret text,
    old_secret_end_time timestamptz,

    cursor_position bigint not null,
    cursor_pin text not null,
    cursor_time timestamptz not null,
    failure_count integer not null,
    next_attempt_time timestamptz,
    last_attempt jsonb,
    last_delivery_time timestamptz,
    lease_id uuid,
    lease_end_time timestamptz
  );
`;
