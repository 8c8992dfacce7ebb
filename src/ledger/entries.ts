import { fromJsonString } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { type Entry, EntrySchema } from "../../gen/consentd/v1/entry_pb.ts";

/** Reads what `ledger_leaf` wrote. A newer node may have written fields that this one does not know. */
export function parseEntry(leaf: string): Entry {
  return fromJsonString(EntrySchema, leaf, { ignoreUnknownFields: true });
}

export async function readEntry(em: EntityManager, position: bigint): Promise<Entry | undefined> {
  const [row] = await em.execute<{ leaf: string }[]>("select ledger_leaf(e) leaf from ledger e where position = ?", [
    position,
  ]);
  return row && parseEntry(row.leaf);
}

/** The position of the last event of a type about a consent, or 0. */
export async function positionOfConsentEvent(em: EntityManager, consentId: string, eventType: string): Promise<number> {
  const [row] = await em.execute<{ position: string | null }[]>(
    "select max(position + 0) as position from ledger where event_type = ? and consent_ids[1] = ?",
    [eventType, consentId],
  );
  return Number(row?.position ?? 0);
}

/** The entries at those of these positions that hold an allow. */
export async function readAllows(em: EntityManager, positions: bigint[]): Promise<Map<bigint, Entry>> {
  const rows = await em.execute<{ leaf: string }[]>(
    "select ledger_leaf(e) leaf from ledger e where position = any (?::bigint[]) and decision = 'DECISION_ALLOW'",
    [`{${positions.join()}}`],
  );
  return new Map(rows.map(({ leaf }) => parseEntry(leaf)).map((entry) => [entry.position, entry]));
}
