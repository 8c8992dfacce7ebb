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
