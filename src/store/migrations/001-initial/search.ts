export const search = `
  -- Both tables are lists of subjects in the order of their ids, one list for each term or key. They only narrow a
  -- search, so a row too many costs time and releases nothing.

  -- Written by the application, which folds names itself: the database's locale and extensions play no part.
  create table search_terms (
    term text collate "C" not null,
    subject_id uuid not null,
    primary key (term, subject_id)
  );
  create index search_terms_subject on search_terms (subject_id);

  -- Who has consented to a recipient reading their individual for a purpose. Derived from consents by triggers.
  -- A key is "recipient purpose field", where the field is name, birth_date, or * for any.
  create table search_grants (
    key text collate "C" not null,
    subject_id uuid not null,
    consent_id uuid not null,
    end_time timestamptz not null,
    primary key (key, subject_id, consent_id) include (end_time)
  );

  -- Operation 1 is OPERATION_CONSUME.
  create function search_grants_of(recipients text[], terms text) returns table (key text) language sql immutable as $$
    select distinct recipient || ' ' || purpose || ' ' || field
    from unnest(recipients) recipient, jsonb_array_elements(terms::jsonb -> 'permissions') permission,
      jsonb_array_elements_text(permission -> 'purposes') purpose, unnest('{*,name,birth_date}'::text[]) field
    where permission ->> 'resourceType' = 'individual' and permission ->> 'operation' = '1'
      and (field = '*' or strpos(permission ->> 'fields', '"' || field) > 0) $$;

  -- Once for a statement, and once for each kind of terms in it: an import adds many consents that are alike.
  create function search_add_consents() returns trigger language plpgsql set jit = off as $$
  begin
    insert into search_grants
    select g.key, c.subject_id, c.id, c.end_time
    from (
      select recipients, terms, array_agg(subject_id) subject_ids, array_agg(id) ids, array_agg(end_time) end_times
      from added where status = 'given' and end_time > now() group by recipients, terms
    ) alike,
      lateral (select unnest(array(select key from search_grants_of(recipients, terms))) as key offset 0) g,
      unnest(subject_ids, ids, end_times) c(subject_id, id, end_time);
    return null;
  end $$;
  create trigger search_add_consents after insert on consents referencing new table as added
    for each statement execute function search_add_consents();

  create function search_follow_consent() returns trigger language plpgsql set enable_seqscan = off set jit = off as $$
  begin
    delete from search_grants
    where key = any (array(select g.key from search_grants_of(old.recipients, old.terms) g))
      and subject_id = old.subject_id and consent_id = old.id;
    if tg_op = 'UPDATE' and new.status = 'given' and new.end_time > now() then
      insert into search_grants
      select g.key, new.subject_id, new.id, new.end_time from search_grants_of(new.recipients, new.terms) g;
    end if;
    return null;
  end $$;
  create trigger search_follow_consent after update or delete on consents
    for each row execute function search_follow_consent();

  -- The next subjects after an id that are in the list of every term and, unless grant_keys is null, of some key.
  -- Each list in turn leaps to the id that the last one reached, so the shortest list bounds the work, whichever it
  -- is, and no estimate of the planner's is relied on.
  create function search_candidates(terms text[], grant_keys text[], after_id uuid, wanted integer)
  returns setof uuid language plpgsql stable
    set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set jit = off
    set plan_cache_mode = force_generic_plan as $$
  declare
    target uuid := after_id;
    -- Where each key's list stands; null once it has run out.
    heads uuid[] := array_fill(after_id, array[coalesce(cardinality(grant_keys), 0)]);
    proposed uuid;
    reached uuid;
    sought text;
  begin
    while wanted > 0 loop
      proposed := null;
      if grant_keys is not null then
        for i in 1 .. cardinality(grant_keys) loop
          if heads[i] < target or heads[i] = after_id then
            select subject_id into reached from search_grants
            where key = grant_keys[i] and subject_id >= target and subject_id <> after_id and end_time > now()
            order by subject_id limit 1;
            heads[i] := reached;
          end if;
          proposed := least(proposed, heads[i]);
        end loop;
        target := proposed;
      elsif cardinality(terms) = 0 then
        select id into target from subjects where id > after_id and erase_time is null order by id limit 1;
        proposed := target;
      end if;

      foreach sought in array terms loop
        select subject_id into target from search_terms
        where term = sought and subject_id >= target and subject_id <> after_id order by subject_id limit 1;
        proposed := coalesce(proposed, target);
      end loop;

      exit when target is null;
      if target = proposed then
        return next target;
        after_id := target;
        wanted := wanted - 1;
      end if;
    end loop;
  end $$;
`;
