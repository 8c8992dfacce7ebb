const appendArguments = Array.from({ length: 15 }, (_, i) => `entry[${i + 1}]`);

export const pages = `
  -- As ledger_append, for one entry that relies on the versions of many subjects.
  create function ledger_append_page(
    subject_ids uuid[], subject_versions integer[], variadic entry text[],
    out last_position float8, out time_ms float8, out verdict_digits text
  ) language plpgsql set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
  begin
    time_ms := ledger_lock_head();
    if exists (
      select from unnest(subject_ids, subject_versions) relied(id, version)
      where relied.version is distinct from (select version from subjects where subjects.id = relied.id)
    ) then
      last_position := 0;
      verdict_digits := '2';
    else
      select * into last_position, time_ms, verdict_digits from ledger_append(${appendArguments});
    end if;
  end $$;

  -- A page's body holds its subjects' ids in base64, and nothing else there ends in "==". An index of whole ids would
  -- be larger than the pages, so this one holds their first two characters. A page is in order of id, and has few.
  create function ledger_page_prefixes(body text) returns text[] language plpgsql immutable strict as $$
  begin
    return array(select distinct left(part, 2) collate "C" from string_to_table(body, '"') part where part like '%==');
  end $$;
  -- With a pending list, an append would now and then empty it while holding the head.
  create index ledger_pages on ledger using gin ((ledger_page_prefixes(body)) collate "C") with (fastupdate = off)
    where kind = 'ENTRY_KIND_EXTRACT';

  -- The positions of the pages that may hold any of these subjects.
  create function ledger_find_pages(subject_ids uuid[]) returns bigint[] language plpgsql stable
    set enable_seqscan = off set enable_indexscan = off set jit = off as $$
  declare
    prefixes text[] := array(select left(encode(uuid_send(id), 'base64'), 2) from unnest(subject_ids) id);
  begin
    return array(
      select position from ledger
      where kind = 'ENTRY_KIND_EXTRACT' and (ledger_page_prefixes(body)) collate "C" && prefixes);
  end $$;

  -- An entry without the ids in its page, which come last in its body.
  create function ledger_without_ids(e ledger) returns ledger language plpgsql immutable as $$
  begin
    if e.kind = 'ENTRY_KIND_EXTRACT' and strpos(e.body, ',"groups":') > 0 then
      e.body := split_part(e.body, ',"groups":', 1) || '}}';
    end if;
    return e;
  end $$;

  -- A page as the decision on one person, who has had these ids. No row if they are not in it.
  create function ledger_narrow_page(e ledger, subject_ids uuid[]) returns setof ledger
  language plpgsql immutable rows 1 as $$
  declare
    id uuid;
    encoded text;
    answer jsonb;
  begin
    foreach id in array subject_ids loop
      encoded := encode(uuid_send(id), 'base64');
      continue when strpos(e.body, '"' || encoded || '"') = 0;
      select one - 'subjectIds' into answer from jsonb_array_elements(e.body::jsonb #> '{extract,groups}') one
      where one -> 'subjectIds' @> to_jsonb(encoded);
      e.body := (ledger_without_ids(e)).body::jsonb #- '{extract,subjectCount}' || answer;
      e.subject_id := id;
      e.decision := 'DECISION_ALLOW';
      return next e;
      return;
    end loop;
  end $$;
`;
