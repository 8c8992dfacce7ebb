const columns = ["staff", "subject"].flatMap((actor) => ["allowed", "minimal", "denied"].map((n) => `${actor}_${n}`));

export const actorTallies = `
  -- Of the totals, the decisions that staff asked for under their own client, and those that subjects asked for.
  alter table ledger_tallies ${columns.map((column) => `add column ${column} bigint not null default 0`)};

  -- Reads the entries themselves, since an index of actors would slow every decision. A body holds ids and codes only,
  -- so the patterns can match nothing but its actor.
  create or replace function ledger_tally(base ledger_tallies, through bigint) returns ledger_tallies
  language plpgsql stable set enable_seqscan = off set jit = off as $$
  declare
    tally ledger_tallies;
  begin
    select through,
      base.allowed + count(*) filter (where decision = 'DECISION_ALLOW'),
      base.minimal + count(*) filter (where decision = 'DECISION_MINIMAL'),
      base.denied + count(*) filter (where decision = 'DECISION_DENY'),
      base.staff_allowed + count(*) filter (where actor = 'staff' and decision = 'DECISION_ALLOW'),
      base.staff_minimal + count(*) filter (where actor = 'staff' and decision = 'DECISION_MINIMAL'),
      base.staff_denied + count(*) filter (where actor = 'staff' and decision = 'DECISION_DENY'),
      base.subject_allowed + count(*) filter (where actor = 'subject' and decision = 'DECISION_ALLOW'),
      base.subject_minimal + count(*) filter (where actor = 'subject' and decision = 'DECISION_MINIMAL'),
      base.subject_denied + count(*) filter (where actor = 'subject' and decision = 'DECISION_DENY')
    into tally from (
      select decision, case
        when body not like '%"actor":%' then null
        when body like '%"subject":true%' then 'subject'
        when body like '%"staffId":%' and strpos(body, '"clientId":"' || client_id || '"') > 0 then 'staff' end actor
      from ledger where position > base.position and position <= through and decision is not null offset 0) decisions;
    return tally;
  end $$;

  -- As in 001-initial, with the further columns.
  drop function ledger_tallies_at;
  create function ledger_tallies_at(instants timestamptz[], reach integer)
  returns table (allowed bigint, minimal bigint, denied bigint, ${columns.map((column) => `${column} bigint`)},
    complete boolean) language plpgsql stable as $$
  declare
    horizon bigint := (select max(position) + reach from ledger_tallies);
    instant timestamptz;
    wanted bigint;
    stored ledger_tallies;
    tally ledger_tallies;
  begin
    foreach instant in array instants loop
      wanted := ledger_position_at(instant) - 1;
      select * into strict stored from ledger_tallies where position <= wanted order by position desc limit 1;
      if tally.position is null or stored.position > tally.position then tally := stored; end if;
      tally := ledger_tally(tally, least(wanted, horizon));
      return query select tally.allowed, tally.minimal, tally.denied, ${columns.map((column) => `tally.${column}`)},
        wanted <= horizon;
    end loop;
  end $$;

  -- Fills in the stored totals here, so that no count is incomplete after an upgrade.
  do $$
  declare
    tally ledger_tallies := (select t from ledger_tallies t where position = 0);
    through bigint;
  begin
    for through in select position from ledger_tallies where position > 0 order by position loop
      tally := ledger_tally(tally, through);
      update ledger_tallies set (${columns}) = (${columns.map((column) => `tally.${column}`)}) where position = through;
    end loop;
  end $$;
`;
