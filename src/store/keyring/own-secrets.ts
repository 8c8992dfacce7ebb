import { type Keys, readKeyId } from "../../common/keys.ts";
import type { Query } from "../database.ts";

// The server's own secrets are few, and are stored as text, with their row's id as the context.
const columns = [
  { table: "signing_keys", column: "private_key", use: "signing key", encoding: "base64url" },
  { table: "webhooks", column: "sealed_body", use: "webhook body", encoding: "base64" },
  { table: "webhooks", column: "sealed_secret", use: "webhook secret", encoding: "base64" },
  { table: "webhooks", column: "sealed_old_secret", use: "webhook secret", encoding: "base64" },
] as const;

type OwnSecret = (typeof columns)[number] & { id: string; text: string; encrypted: Buffer };

async function listOwnSecrets(query: Query): Promise<OwnSecret[]> {
  const found: OwnSecret[] = [];
  for (const place of columns) {
    const sql = `select id, ${place.column} as text from ${place.table} where ${place.column} is not null order by id`;
    for (const row of await query<{ id: string; text: string }>(sql)) {
      found.push({ ...place, ...row, encrypted: Buffer.from(row.text, place.encoding) });
    }
  }
  return found;
}

export async function countOwnSecrets(query: Query, keyId: number): Promise<number> {
  return (await listOwnSecrets(query)).filter(({ encrypted }) => readKeyId(encrypted) === keyId).length;
}

/** Puts the signing key and the webhooks under the current data key. It leaves alone what `decrypt` does not open. */
export async function reencryptOwnSecrets(query: Query, keys: Keys, decrypt: Keys["decrypt"]): Promise<void> {
  for (const { table, column, use, encoding, id, text, encrypted } of await listOwnSecrets(query)) {
    const plain = decrypt(use, encrypted, Buffer.from(id));
    if (!plain) continue;
    const next = keys.encrypt(use, plain, Buffer.from(id)).toString(encoding);
    // A value that was replaced meanwhile stays replaced.
    await query(`update ${table} set ${column} = $1 where id = $2 and ${column} = $3`, [next, id, text]);
  }
}
