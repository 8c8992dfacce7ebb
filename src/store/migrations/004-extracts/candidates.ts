export const candidates = `
  -- As in 001-initial, with a key "recipient purpose resource:type" for each other resource type.
  create or replace function search_grants_of(recipients text[], terms text) returns table (key text)
  language sql immutable as $$
    select distinct recipient || ' ' || purpose || ' ' || field
    from unnest(recipients) recipient, jsonb_array_elements(terms::jsonb -> 'permissions') permission,
      jsonb_array_elements_text(permission -> 'purposes') purpose,
      unnest(case permission ->> 'resourceType' when 'individual' then '{*,name,birth_date}'
        else array['resource:' || (permission ->> 'resourceType')] end) field
    where permission ->> 'operation' = '1'
      and (field not in ('name', 'birth_date') or strpos(permission ->> 'fields', '"' || field) > 0) $$;

  insert into search_grants
  select g.key, subject_id, id, end_time from consents, search_grants_of(recipients, terms) g
  where status = 'given' and end_time > now() and terms ~ '"resourceType":"(?!individual")' and g.key like '% resource:%';

  -- The next subjects after an id that are in the list of some key, or everyone if grant_keys is null.
  create function extract_candidates(grant_keys text[], after_id uuid, wanted integer)
  returns uuid[] language plpgsql stable
    set enable_seqscan = off set enable_bitmapscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
  begin
    if grant_keys is null then
      return array(select id from subjects where id > after_id and erase_time is null order by id limit wanted);
    end if;
    return array(
      select distinct subject_id from unnest(grant_keys) sought, lateral (
        select distinct subject_id from search_grants
        where key = sought and subject_id > after_id and end_time > now() order by subject_id limit wanted) listed
      order by subject_id limit wanted);
  end $$;
`;
