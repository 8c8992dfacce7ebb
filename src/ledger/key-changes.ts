import type { Query } from "../store/database.ts";
import { appendSql, encodeArguments } from "./append-arguments.ts";
import type { PendingEntry } from "./pending-entry.ts";

/** Puts a change to the keyring on the ledger. It must be the last step before the commit. */
export async function recordKeyChange(
  query: Query,
  call: "RotateDataKey" | "RetireDataKey" | "ChangeSecret",
  keyId?: number,
): Promise<void> {
  const target = keyId === undefined ? { type: "keyring", id: "secret" } : { type: "data_key", id: String(keyId) };
  const entry: PendingEntry = { columns: { kind: "ENTRY_KIND_CHANGE" }, body: { call, target } };
  await query(appendSql, encodeArguments([entry]));
}
