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
      create function track_expiry() returns trigger language plpgsql as $$
      begin
        if tg_op = 'UPDATE' then delete from pending_expiries where consent_id = new.id; end if;
        if new.status = 'given' and (tg_op = 'UPDATE' or new.end_time > ledger_now()) then
          insert into pending_expiries values (new.id, new.end_time);
        end if;
        return null;
      end $$;
      create trigger consents_added after insert on consents for each row execute function track_expiry();
      create trigger consents_changed after update on consents for each row
        when (old.status <> new.status or old.end_time <> new.end_time) execute function track_expiry();

      insert into pending_expiries select id, end_time from consents where status = 'given' and end_time > ledger_now();
    `);
  }
}
