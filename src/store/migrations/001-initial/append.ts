export const append = `
  -- Appends the entries whose premises still hold under the head lock, and gives each a verdict: 0 appended, 1 the
  -- catalogue or a token has changed, 2 the subject has changed, 3 a start or an end has passed. Each argument is one
  -- column, a line for each entry; an empty line is null. The planner is pinned because its plans are kept, and one
  -- made while the tables were small would scan them. A change waits for the head no longer than a decision may,
  -- since it can carry one.
  create function ledger_append(
    catalog_versions text, token_ids text, shown_token_ids text, subject_versions text, valid_from text,
    valid_until text, subject_ids text, consent_lists text, kinds text, client_ids text, decisions text,
    event_types text, bodies text,
    out last_position float8, out time_ms float8, out verdict_digits text
  ) language plpgsql set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan
    set lock_timeout = '2s' as $$
  declare
    tokens_named uuid[] := string_to_array(token_ids, E'\\n', '');
    tokens_shown uuid[] := string_to_array(shown_token_ids, E'\\n', '');
    subjects_named uuid[] := string_to_array(subject_ids, E'\\n', '');
    entry_kinds text[] := string_to_array(kinds, E'\\n');
    head bigint;
    instant timestamptz;
    catalog integer;
    dead uuid[];
    verdicts integer[];
    appended bigint;
  begin
    if current_setting('synchronous_commit') = 'off' then perform set_config('synchronous_commit', 'on', true); end if;
    -- A change commits in a second round trip; if its node has died, every other node is waiting for this lock.
    perform set_config('idle_in_transaction_session_timeout', '1500', true);

    select position, time into strict head, instant from ledger_head where id for update;
    instant := greatest(instant, date_trunc('milliseconds', clock_timestamp()));
    time_ms := epoch_ms(instant);

    -- Each statement from here on sees every change that held the head lock before this one.
    select max(version) into catalog from catalog_revisions;
    dead := array(
      select named.id from (select distinct unnest(tokens_named || tokens_shown) id) named
      where named.id is not null and not coalesce(
        (select revoke_time is null and expire_time > instant from tokens where tokens.id = named.id), false));

    verdicts := array(
      select case
        when e.catalog_version <> catalog or e.token = any (dead) or e.shown = any (dead) then 1
        when e.subject_version is not null
          and e.subject_version is distinct from (select version from subjects where id = e.subject) then 2
        when time_ms < e.from_ms or time_ms >= e.until_ms then 3
        else 0 end
      from unnest(
        entry_kinds, string_to_array(catalog_versions, E'\\n', '')::integer[], tokens_named, tokens_shown, subjects_named,
        string_to_array(subject_versions, E'\\n', '')::integer[], string_to_array(valid_from, E'\\n', '')::bigint[],
        string_to_array(valid_until, E'\\n', '')::bigint[]
      ) with ordinality e(kind, catalog_version, token, shown, subject, subject_version, from_ms, until_ms, n)
      order by e.n);

    insert into ledger
    select head + row_number() over (order by e.n), instant, e.subject, string_to_array(e.consents, ',')::uuid[], e.kind,
      e.client, e.decision, e.event_type, e.body
    from unnest(
      verdicts, subjects_named, string_to_array(consent_lists, E'\\n', ''), entry_kinds,
      string_to_array(client_ids, E'\\n', ''), string_to_array(decisions, E'\\n', ''),
      string_to_array(event_types, E'\\n', ''), string_to_array(bodies, E'\\n')
    ) with ordinality e(verdict, subject, consents, kind, client, decision, event_type, body, n)
    where e.verdict = 0;
    get diagnostics appended = row_count;
    if appended <> cardinality(array_positions(verdicts, 0)) then raise exception 'entries were not stored'; end if;

    update ledger_head set position = head + appended, time = instant where id;
    last_position := head + appended;
    verdict_digits := array_to_string(verdicts, '');
  end $$;

  -- Changes share this lock and catalogue changes take it alone, so the catalogue stands still during any change.
  create function begin_change(alone boolean, out now_ms float8, out catalog_version integer) language plpgsql as $$
  begin
    if alone then perform pg_advisory_xact_lock(1668247155, 2); else perform pg_advisory_xact_lock_shared(1668247155, 2); end if;
    select epoch_ms(ledger_now()), coalesce(max(version), 0) into now_ms, catalog_version from catalog_revisions;
  end $$;
`;
