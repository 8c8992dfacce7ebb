export const entryTimes = `
  create function from_epoch_ms(ms float8) returns timestamptz language sql stable strict
    return timestamptz 'epoch' + ms * interval '1 millisecond';

  -- Takes the head lock ahead of the append, and gives the time for its entries. The timeouts are the append's.
  create function ledger_lock_head() returns float8 language plpgsql set lock_timeout = '2s' as $$
  begin
    perform set_config('idle_in_transaction_session_timeout', '1500', true);
    perform from ledger_head where id for update;
    return epoch_ms(ledger_now());
  end $$;

  -- As in 001-initial, but a change can bound its entries' time: to no earlier than the times that it has stored, and
  -- to no later than the time at which it took the head. The ledger's time still never falls.
  drop function ledger_append;
  create function ledger_append(
    catalog_versions text, token_ids text, shown_token_ids text, subject_versions text, kinds text, client_ids text,
    decisions text, event_types text, bodies text,
    form_numbers text, valid_from text, valid_until text, subject_ids text, consent_lists text, salts text,
    earliest_ms float8 default null, latest_ms float8 default null,
    out last_position float8, out time_ms float8, out verdict_digits text
  ) language plpgsql set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan
    set lock_timeout = '2s' as $$
  declare
    form_catalog integer[] := string_to_array(catalog_versions, E'\\n', '');
    form_token uuid[] := string_to_array(token_ids, E'\\n', '');
    form_shown uuid[] := string_to_array(shown_token_ids, E'\\n', '');
    form_version integer[] := string_to_array(subject_versions, E'\\n', '');
    form_kind text[] := string_to_array(kinds, E'\\n');
    form_client text[] := string_to_array(client_ids, E'\\n', '');
    form_decision text[] := string_to_array(decisions, E'\\n', '');
    form_event text[] := string_to_array(event_types, E'\\n', '');
    form_body text[] := string_to_array(bodies, E'\\n');
    entry_form integer[] := string_to_array(form_numbers, E'\\n');
    entry_from bigint[] := string_to_array(valid_from, E'\\n', '');
    entry_until bigint[] := string_to_array(valid_until, E'\\n', '');
    entry_subject uuid[] := string_to_array(subject_ids, E'\\n', '');
    entry_consents text[] := string_to_array(consent_lists, E'\\n', '');
    entry_salt uuid[] := string_to_array(salts, E'\\n');
    head bigint;
    instant timestamptz;
    catalog integer;
    dead uuid[];
    verdicts integer[];
    sound integer[];
    appended bigint;
  begin
    if current_setting('synchronous_commit') = 'off' then perform set_config('synchronous_commit', 'on', true); end if;
    -- A change commits in a second round trip; if its node has died, every other node is waiting for this lock.
    perform set_config('idle_in_transaction_session_timeout', '1500', true);

    select position, time into strict head, instant from ledger_head where id for update;
    instant := greatest(instant, from_epoch_ms(earliest_ms),
      least(date_trunc('milliseconds', clock_timestamp()), from_epoch_ms(latest_ms)));
    time_ms := epoch_ms(instant);

    -- Each statement from here on sees every change that held the head lock before this one.
    select max(version) into catalog from catalog_revisions;
    dead := array(
      select named.id from (select distinct unnest(form_token || form_shown) id) named
      where named.id is not null and not coalesce(
        (select revoke_time is null and expire_time > instant from tokens where tokens.id = named.id), false));

    verdicts := array(
      select case
        when form_catalog[f] <> catalog or form_token[f] = any (dead) or form_shown[f] = any (dead) then 1
        when form_version[f] is not null
          and form_version[f] is distinct from (select version from subjects where id = entry_subject[n]) then 2
        when time_ms < entry_from[n] or time_ms >= entry_until[n] then 3
        else 0 end
      from unnest(entry_form) with ordinality e(f, n) order by n);

    sound := array_positions(verdicts, 0);
    insert into ledger
    select head + nth, instant, entry_subject[n], string_to_array(entry_consents[n], ',')::uuid[],
      form_kind[entry_form[n]], form_client[entry_form[n]], form_decision[entry_form[n]], form_event[entry_form[n]],
      form_body[entry_form[n]], entry_salt[n]
    from unnest(sound) with ordinality e(n, nth);
    get diagnostics appended = row_count;
    if appended <> cardinality(sound) then raise exception 'entries were not stored'; end if;

    update ledger_head set position = head + appended, time = instant where id;
    last_position := head + appended;
    verdict_digits := array_to_string(verdicts, '');
  end $$;

  -- A consent that has ended has nothing in the search index, and its row is written again under the head lock.
  drop trigger search_follow_consent on consents;
  create trigger search_follow_consent after update on consents for each row
    when (old.status = 'given' or new.status = 'given') execute function search_follow_consent();
  create trigger search_drop_consent after delete on consents for each row
    when (old.status = 'given') execute function search_follow_consent();
`;
