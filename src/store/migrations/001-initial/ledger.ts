export const ledger = `
  -- Hands out positions under its row lock, so they are gap-free and in commit order. A sequence is neither.
  create table ledger_head (
    id boolean primary key check (id),
    position bigint not null,
    time timestamptz not null
  );
  insert into ledger_head values (true, 0, 'epoch');

  -- The columns are what queries filter on; body is the rest of the entry, as JSON. Proofs hand out the hashes of
  -- entries that the caller may not read, and most of an entry can be guessed; the salt cannot.
  create table ledger (
    position bigint primary key,
    time timestamptz not null,
    subject_id uuid,
    consent_ids uuid[],
    kind text not null,
    client_id text collate "C",
    decision text,
    event_type text,
    body text not null,
    salt uuid not null default gen_random_uuid()
  );
  create index ledger_subject on ledger (subject_id, position) where subject_id is not null;
  create index ledger_client on ledger (client_id, position);
  create index ledger_refusals on ledger (decision, position) where decision <> 'DECISION_ALLOW';
  create index ledger_others on ledger (position) where kind <> 'ENTRY_KIND_DECISION';
  create index ledger_events on ledger (position) where event_type is not null;
  create index ledger_consent_events on ledger ((consent_ids[1]), position) where event_type is not null;

  create function ledger_refuse() returns trigger language plpgsql as $$
  begin
    raise exception 'the ledger is append-only' using errcode = 'insufficient_privilege';
  end $$;
  create trigger ledger_append_only before update or delete or truncate on ledger
    for each statement execute function ledger_refuse();

  create function epoch_ms(t timestamptz) returns float8 language sql stable strict
    return round(date_part('epoch', t) * 1000);

  -- The one clock. It never runs backwards, so a clock that is stepped back revives no consent.
  create function ledger_now() returns timestamptz language sql volatile
    return greatest(date_trunc('milliseconds', clock_timestamp()), (select time from ledger_head where id));

  -- An entry as it is hashed and exported: the JSON of consentd.v1.Entry, and its salt. It covers every column, so
  -- editing one to hide an entry from queries breaks the proof too. No true column holds a quote; they are replaced so
  -- that one cannot pose as its neighbour. These bytes are a stored format and must never change.
  create function ledger_leaf(e ledger) returns text language sql stable
    return '{"position":"' || e.position::text
      || '","time":"' || to_char(e.time at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')
      || '","kind":"' || replace(e.kind, '"', '?') || '",'
      || coalesce('"clientId":"' || replace(e.client_id, '"', '?') || '",', '')
      || coalesce('"subjectId":"' || e.subject_id::text || '",', '')
      || coalesce('"consentIds":["' || array_to_string(e.consent_ids, '","', '') || '"],', '')
      || coalesce('"decision":"' || replace(e.decision, '"', '?') || '",', '')
      || coalesce('"eventType":"' || replace(e.event_type, '"', '?') || '",', '')
      || '"salt":"' || e.salt::text || '",'
      || right(e.body, -1);

  -- The first position at or after an instant. Positions have no gaps and times never fall, so no index is needed.
  create function ledger_position_at(instant timestamptz) returns bigint language plpgsql stable as $$
  declare
    low bigint := 1;
    high bigint := (select position + 1 from ledger_head);
    middle bigint;
  begin
    while low < high loop
      middle := (low + high) / 2;
      if (select time from ledger where position = middle) < instant then low := middle + 1; else high := middle; end if;
    end loop;
    return low;
  end $$;
`;
