import type pg from "pg";
import { appendSql, encodeArguments } from "./append-arguments.ts";
import type { PendingEntry } from "./pending-entry.ts";

/** Puts a restore on the ledger, as an event for everyone. It must be the last step before the commit. */
export async function recordRestore(session: pg.Client, checksum: string): Promise<void> {
  const entry: PendingEntry = {
    columns: { kind: "ENTRY_KIND_CHANGE", eventType: "EVENT_TYPE_BACKUP_RESTORED" },
    body: { call: "Restore", target: { type: "backup", id: checksum }, audience: { everyone: true } },
  };
  await session.query(appendSql, encodeArguments([entry]));
}

/** The changes that a ledger holds beyond a place, as lines of JSON. None if it is another ledger. */
export async function* changesAfter(
  session: pg.Client,
  from: { id: string; position: number },
): AsyncGenerator<string> {
  for (let after = from.position; ; ) {
    // The first test of `kind` is the one that has an index.
    const { rows } = await session.query(
      `select e.position::float8, ledger_leaf(e) leaf from ledger e
       where e.position > $1 and kind <> 'ENTRY_KIND_DECISION' and kind = 'ENTRY_KIND_CHANGE'
         and (select ledger_id from ledger_identity) = $2
       order by e.position limit 5000`,
      [after, from.id],
    );
    if (rows.length === 0) return;
    yield rows.map(({ leaf }) => `${leaf}\n`).join("");
    after = rows.at(-1).position;
  }
}
