import { randomBytes } from "node:crypto";
import { SetupError } from "../../common/errors.ts";
import type { Query } from "../database.ts";
import { lockKeyring, type StoredKeyring, unwrapKeyring } from "./stored.ts";
import { findSecret, fingerprintSecret, wrapKey, wrongSecret } from "./wrapping.ts";

// Each of these runs inside its caller's transaction.

/** How long a new key waits before anything is encrypted with it, so that every node has it by then. */
export const startDelayMs = 10_000;
/** How long a replaced key is kept in any case, for writes and sign-ins that were under way. */
export const retireDelayMs = 15 * 60_000;
const lastKeyId = 32_767;

export function requireWrappingSecret({ fingerprint }: StoredKeyring, secrets: string[]): string {
  const secret = findSecret(secrets, fingerprint ?? "");
  if (!secret) throw wrongSecret();
  return secret;
}

/** Returns the new key's id. */
export async function addDataKey(query: Query, secrets: string[]): Promise<number> {
  const stored = await lockKeyring(query);
  const id = (stored.dataKeys.at(-1)?.id ?? 0) + 1;
  if (id > lastKeyId) throw new SetupError(`a database can have at most ${lastKeyId} data keys`);
  await query("insert into data_keys values ($1, $2, clock_timestamp() + $3 * interval '1 ms')", [
    id,
    wrapKey(requireWrappingSecret(stored, secrets), id, randomBytes(32)),
    startDelayMs,
  ]);
  return id;
}

/** Whether a node may still be encrypting with this key, or have such a write under way. */
export async function mayBeInUse(query: Query, id: number): Promise<boolean> {
  const sql = "select from data_keys where id > $1 and start_time < now() - $2 * interval '1 ms'";
  return (await query(sql, [id, retireDelayMs])).length === 0;
}

/** Whatever is still under the key can never be read again. */
export async function retireDataKey(query: Query, id: number): Promise<void> {
  await query("update data_keys set wrapped = null where id = $1", [id]);
}

/** Wraps every key under another secret. Nothing else in the database depends on the secret. */
export async function rewrapKeyring(query: Query, from: string, to: string): Promise<void> {
  const stored = await lockKeyring(query);
  const { digestKeys, dataKeys } = unwrapKeyring(stored, requireWrappingSecret(stored, [from]));
  for (const [use, key] of digestKeys) {
    await query("update digest_keys set wrapped = $2 where use = $1", [use, wrapKey(to, use, key)]);
  }
  for (const [id, key] of dataKeys) {
    await query("update data_keys set wrapped = $2 where id = $1", [id, wrapKey(to, id, key)]);
  }
  await query("update settings set value = $1 where name = 'secret_fingerprint'", [fingerprintSecret(to)]);
}
