import { randomBytes } from "node:crypto";
import { decrypt } from "../../common/aes-gcm.ts";
import { SetupError } from "../../common/errors.ts";
import { createKeys, deriveKey, type Keys } from "../../common/keys.ts";
import type { Database, Query } from "../database.ts";
import { reencryptOwnSecrets } from "./own-secrets.ts";
import { inTransaction, lockKeyring, readKeyring, unwrapKeyring } from "./stored.ts";
import { findSecret, fingerprintSecret, type Secrets, wrapKey, wrongSecret } from "./wrapping.ts";

/** A database from before the keyring holds these digests, or has given them out, under keys derived from its secret. */
const earlierUses = [
  "access token",
  "erased identifier",
  "full name",
  "imported consent",
  // Such a database holds none, but a restore of its backup makes a new keyring, and must still verify the journal.
  "journal",
  "pseudonym",
  "request",
  "request id",
  "requested subject",
];

async function createKeyring(query: Query, secret: string, isUpgrade: boolean): Promise<void> {
  const digestKeys = new Map<string, Buffer>([["", randomBytes(32)]]);
  if (isUpgrade) for (const use of earlierUses) digestKeys.set(use, deriveKey(secret, `digest ${use}`).export());
  else await query("insert into settings values ('secret_fingerprint', $1)", [fingerprintSecret(secret)]);
  for (const [use, key] of digestKeys) {
    await query("insert into digest_keys values ($1, $2)", [use, wrapKey(secret, use, key)]);
  }
  await query("insert into data_keys values (1, $1, now())", [wrapKey(secret, 1, randomBytes(32))]);

  const keys = createKeys(unwrapKeyring(await readKeyring(query), secret));
  await reencryptOwnSecrets(query, keys, (use, encrypted, context) =>
    decrypt(deriveKey(secret, `encrypt ${use}`), encrypted, context),
  );
}

/** Inside the caller's transaction: unwraps the keyring of a migrated database, making it first if there is none. */
export async function loadKeyring(query: Query, secrets: string[]): Promise<Keys> {
  const { fingerprint, digestKeys, dataKeys } = await lockKeyring(query);
  const secret = fingerprint === null ? secrets[0] : findSecret(secrets, fingerprint);
  if (!secret) throw wrongSecret();
  if (digestKeys.length + dataKeys.length === 0) await createKeyring(query, secret, fingerprint !== null);
  else if (digestKeys.length === 0 || dataKeys.length === 0) {
    throw new SetupError("the database has lost its keys; restore a backup");
  }
  return createKeys(unwrapKeyring(await readKeyring(query), secret));
}

/** The keys as they are now. Nodes that start together make one keyring. */
export function openKeyring(database: Database, secrets: Secrets): Promise<Keys> {
  return inTransaction(database, async (query) => {
    await lockKeyring(query); // A change of secret that holds the lock may yet replace the secret's file.
    return loadKeyring(query, secrets());
  });
}
