export const catalogLock = `
  -- Counts the changes that ran alone. Not all of them make a new version of the catalogue: an agreement's does not.
  create sequence catalog_changes;
  select nextval('catalog_changes');

  -- A change to the catalogue takes the lock alone. Any other waits for that one, and then holds the lock only if it
  -- asks to.
  drop function begin_change;
  create function begin_change(
    alone boolean, hold boolean, out now_ms float8, out catalog_version integer, out catalog_changes float8
  ) language plpgsql as $$
  begin
    if alone then
      perform pg_advisory_xact_lock(1668247155, 2);
      perform nextval('catalog_changes');
    else
      perform pg_advisory_xact_lock_shared(1668247155, 2) where hold;
    end if;
    begin
      perform pg_advisory_xact_lock_shared(1668247155, 2);
      select epoch_ms(ledger_now()), coalesce(max(version), 0), pg_sequence_last_value('catalog_changes')
      into now_ms, catalog_version, catalog_changes from catalog_revisions;
      -- Only a rollback gives up a transaction's lock. The values that were read stay.
      raise sqlstate 'CD001';
    exception when sqlstate 'CD001' then
    end;
  end $$;

  -- Whether the catalogue has stood still since a change began. If so, it does until the commit. This must not wait,
  -- since a change to the catalogue may be waiting for this one's rows.
  create function hold_catalog(changes_at_start float8) returns boolean language plpgsql as $$
  begin
    if not pg_try_advisory_xact_lock_shared(1668247155, 2) then return false; end if;
    return pg_sequence_last_value('catalog_changes') = changes_at_start;
  end $$;
`;
