import { Migration } from "@mikro-orm/migrations";

export class Proofs extends Migration {
  override up(): void {
    this.addSql(`
      -- Named in every checkpoint, so that one deployment's cannot pass for another's.
      create table ledger_identity (
        id boolean primary key check (id),
        ledger_id uuid not null
      );
      insert into ledger_identity values (true, gen_random_uuid());

      -- The hash of leaves [index * 2^level, (index + 1) * 2^level). Lower levels are recomputed from the entries.
      create table ledger_nodes (
        index bigint not null,
        level smallint not null,
        hash bytea not null,
        primary key (level, index)
      );

      -- Fingerprints are two bytes of each leaf hash since the checkpoint before, to say which entry a fault is in.
      create table ledger_checkpoints (
        size bigint primary key,
        jws text not null,
        fingerprints bytea not null
      );
      alter table ledger_checkpoints alter fingerprints set storage external;
    `);
    for (const table of ["ledger_identity", "ledger_nodes", "ledger_checkpoints"]) {
      this.addSql(`
        create trigger ledger_append_only before update or delete or truncate on ${table}
          for each statement execute function ledger_refuse();
      `);
    }
  }
}
