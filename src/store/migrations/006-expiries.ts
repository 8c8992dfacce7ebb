import { Migration } from "@mikro-orm/migrations";

export class Expiries extends Migration {
  override up(): void {
    this.addSql(`
      -- The ends that are still to be announced. A table of its own, because deleting a narrow row costs far less
      -- than updating a consent and all its indexes.
      create table pending_expiries (
        consent_id uuid primary key references consents on delete cascade,
        due_time timestamptz not null
      );
      create index pending_expiries_due on pending_expiries (due_time);

      -- A consent that is entered already expired never gave access, so it has no end to announce.
      create function add_expiries() returns trigger language plpgsql as $$
      begin
        insert into pending_expiries
        select id, end_time from added where status = 'given' and end_time > (select ledger_now());
        return null;
      end $$;
      create trigger consents_added after insert on consents referencing new table as added
        for each statement execute function add_expiries();

      create function track_expiry() returns trigger language plpgsql as $$
      begin
        delete from pending_expiries where consent_id = new.id;
        if new.status = 'given' then insert into pending_expiries values (new.id, new.end_time); end if;
        return null;
      end $$;
      create trigger consents_changed after update on consents for each row
        when (old.status <> new.status or old.end_time <> new.end_time) execute function track_expiry();

      insert into pending_expiries select id, end_time from consents where status = 'given' and end_time > ledger_now();
    `);
  }
}
