export const fence = `
  -- A node of 0.1 knows nothing of restrictions or encryption, so it must not serve this database. It is told from a
  -- later one by a setting that its sessions lack. It takes this SQLSTATE for an outage, so its callers try elsewhere.
  create function refuse_older_node() returns float8 language plpgsql stable parallel safe as $$
  begin
    raise exception 'this database was upgraded, and no longer serves consentd 0.1' using errcode = '57P03',
      hint = 'Stop that node. In a session of your own, run: set consentd.schema = 2';
  end $$;

  -- Such a node calls this to append, to begin a change, to load a token, to sign, and to see whether it is ready.
  -- It is not strict, or PostgreSQL would no longer inline it.
  create or replace function epoch_ms(t timestamptz) returns float8 language sql stable
    return case when current_setting('consentd.schema', true) = '2' then round(date_part('epoch', t) * 1000)
      else refuse_older_node() end;

  -- Two of its jobs write without that: the sweeper, which begins with tokens, and the sender of webhooks, which would
  -- take leases from the nodes that can deliver.
  create function refuse_older_job() returns trigger language plpgsql as $$
  begin
    perform epoch_ms(now());
    return null;
  end $$;
  create trigger refuse_older_job before delete on tokens for each statement execute function refuse_older_job();
  create trigger refuse_older_job before update of lease_id on webhooks
    for each statement execute function refuse_older_job();
`;
