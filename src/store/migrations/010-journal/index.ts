import { Migration } from "@mikro-orm/migrations";

const journal = `
  -- Whether this is still the history that had an entry with this salt at this position. An entry that is absent from
  -- the middle of the ledger does not mean another history: that is for the verifier to report.
  create function ledger_holds(seen_position bigint, seen_salt uuid) returns boolean language plpgsql stable
    set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
  begin
    return (select position >= seen_position from ledger_head where id)
      and not exists (select from ledger where position = seen_position and salt <> seen_salt);
  end $$;

  -- The salts of the lost entries that this history has dealt with. It goes back in time with the changes themselves.
  create table redone_changes (salt uuid primary key);
`;

export class Journal extends Migration {
  override up(): void {
    this.addSql(journal);
  }
}
