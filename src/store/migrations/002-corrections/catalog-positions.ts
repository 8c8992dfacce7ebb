export const catalogPositions = `
  -- A revision holds for the ledger's entries after this position, which is one of its own change's.
  alter table catalog_revisions add column position bigint;

  -- Each revision has one entry, so an item's entries are in the order of its revisions. A revision whose entry is
  -- missing, in a ledger that is damaged, counts from the start.
  with entries as (
    select position, target ->> 'type' kind, target ->> 'id' id,
      row_number() over (partition by target ->> 'type', target ->> 'id' order by position) nth
    from (
      select position, body::jsonb -> 'target' target from ledger
      where kind <> 'ENTRY_KIND_DECISION' and subject_id is null and body like '%"revisionHash"%') changes
  ), numbered as (
    select version, kind, id, row_number() over (partition by kind, id order by version) nth from catalog_revisions
  )
  update catalog_revisions set position = coalesce(entries.position, 0)
  from numbered left join entries using (kind, id, nth) where numbered.version = catalog_revisions.version;

  -- At the commit, when the change has appended its entries and still holds the head. A trigger needs no further round
  -- trip under that lock.
  create function set_catalog_position() returns trigger language plpgsql as $$
  begin
    update catalog_revisions set position = (select position from ledger_head where id) where version = new.version;
    return null;
  end $$;
  create constraint trigger catalog_position after insert on catalog_revisions
    deferrable initially deferred for each row execute function set_catalog_position();
`;
