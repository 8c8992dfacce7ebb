import { Migration } from "@mikro-orm/migrations";

const starts = `
  -- The starts that are still to be announced, as pending_expiries holds the ends.
  create table pending_starts (
    consent_id uuid primary key references consents on delete cascade,
    due_time timestamptz not null
  );
  create index pending_starts_due on pending_starts (due_time, consent_id);

  -- A consent that is active when it is entered has no start to announce: its first event says as much.
  create function add_starts() returns trigger language plpgsql as $$
  begin
    insert into pending_starts
    select id, start_time from added where status = 'given' and start_time > (select ledger_now());
    return null;
  end $$;
  create trigger consents_scheduled after insert on consents referencing new table as added
    for each statement execute function add_starts();

  create function cancel_start() returns trigger language plpgsql as $$
  begin
    delete from pending_starts where consent_id = new.id;
    return null;
  end $$;
  create trigger consents_cancelled after update on consents for each row
    when (old.status = 'given' and new.status <> 'given') execute function cancel_start();

  insert into pending_starts
  select id, start_time from consents where status = 'given' and start_time > (select ledger_now());
`;

export class ConsentStarts extends Migration {
  override up(): void {
    this.addSql(starts);
  }
}
