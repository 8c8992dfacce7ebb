export const tallies = `
  -- Running totals of the decisions up to and including a position, so that a count is a subtraction.
  create table ledger_tallies (
    position bigint primary key,
    allowed bigint not null,
    minimal bigint not null,
    denied bigint not null
  );
  insert into ledger_tallies values (0, 0, 0, 0);

  -- Carries totals forward to a later position. Allows have no index, and need none: positions have no gaps, so
  -- they are what is left.
  create function ledger_tally(base ledger_tallies, through bigint) returns ledger_tallies
  language plpgsql stable set enable_seqscan = off as $$
  declare
    minimal bigint := (select count(*) from ledger
      where decision = 'DECISION_MINIMAL' and position > base.position and position <= through);
    denied bigint := (select count(*) from ledger
      where decision = 'DECISION_DENY' and position > base.position and position <= through);
    others bigint := (select count(*) from ledger
      where kind <> 'ENTRY_KIND_DECISION' and position > base.position and position <= through);
  begin
    return (through, base.allowed + through - base.position - minimal - denied - others,
      base.minimal + minimal, base.denied + denied);
  end $$;

  -- Stores up to so many more totals, a stride apart. Nodes that race work out the same rows, so it takes no lock.
  create function ledger_add_tallies(stride integer, most integer) returns integer language plpgsql as $$
  declare
    head bigint := (select position from ledger_head);
    tally ledger_tallies;
    added integer := 0;
  begin
    select * into strict tally from ledger_tallies order by position desc limit 1;
    while added < most and tally.position + stride <= head loop
      tally := ledger_tally(tally, tally.position + stride);
      insert into ledger_tallies select tally.* on conflict do nothing;
      added := added + 1;
    end loop;
    return added;
  end $$;

  -- The totals before each of some rising instants. It reads at most \`reach\` entries past the last stored total.
  create function ledger_tallies_at(instants timestamptz[], reach integer)
  returns table (allowed bigint, minimal bigint, denied bigint, complete boolean) language plpgsql stable as $$
  declare
    horizon bigint := (select max(position) + reach from ledger_tallies);
    instant timestamptz;
    wanted bigint;
    stored ledger_tallies;
    tally ledger_tallies := (0, 0, 0, 0);
  begin
    foreach instant in array instants loop
      wanted := ledger_position_at(instant) - 1;
      select * into strict stored from ledger_tallies where position <= wanted order by position desc limit 1;
      if stored.position > tally.position then tally := stored; end if;
      tally := ledger_tally(tally, least(wanted, horizon));
      return query select tally.allowed, tally.minimal, tally.denied, wanted <= horizon;
    end loop;
  end $$;
`;
