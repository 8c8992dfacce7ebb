export const clientChanges = `
  -- The client that a change was made to, or to whose token. Null for any other change. It does not parse the JSON,
  -- since a damaged entry is for the verifier to report, and must not stop an upgrade or a restore.
  create function ledger_changed_client(body text) returns text language plpgsql immutable strict as $$
  begin
    if body like '%"type":"client"%' then return substring(body from '"id":"([^"]*)"'); end if;
    if body like '%"type":"token"%' then return substring(body from '"target":[{][^}]*"clientId":"([^"]*)"'); end if;
    return null;
  end $$;

  -- The changes in a range of the ledger that were made to a client by another. Its own are in ledger_client.
  create function ledger_find_client_changes(after bigint, through bigint)
  returns table (client_id text, "position" bigint) language plpgsql stable set enable_seqscan = off set jit = off as $$
  begin
    return query select changed, e.position from ledger e, ledger_changed_client(e.body) changed
      where e.kind <> 'ENTRY_KIND_DECISION' and e.position > after and e.position <= through
        and changed is not null and changed is distinct from e.client_id;
  end $$;

  -- Holds them up to the last stored total. An index on the ledger would cost every decision a little.
  create table ledger_client_changes (
    client_id text collate "C" not null,
    position bigint not null,
    primary key (client_id, position)
  );
  insert into ledger_client_changes
  select * from ledger_find_client_changes(0, (select max(position) from ledger_tallies));

  -- As in 001-initial, and it stores each stride's changes to clients with its total.
  create or replace function ledger_add_tallies(stride integer, most integer) returns integer language plpgsql as $$
  declare
    head bigint := (select position from ledger_head);
    tally ledger_tallies;
    added integer := 0;
  begin
    select * into strict tally from ledger_tallies order by position desc limit 1;
    while added < most and tally.position + stride <= head loop
      tally := ledger_tally(tally, tally.position + stride);
      insert into ledger_tallies select tally.* on conflict do nothing;
      insert into ledger_client_changes
      select * from ledger_find_client_changes(tally.position - stride, tally.position) on conflict do nothing;
      added := added + 1;
    end loop;
    return added;
  end $$;
`;
