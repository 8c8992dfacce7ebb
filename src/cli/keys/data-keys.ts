import { SetupError } from "../../common/errors.ts";
import { readKeyId } from "../../common/keys.ts";
import { recordKeyChange } from "../../ledger/key-changes.ts";
import type { Query } from "../../store/database.ts";
import { countRowsUnderKey } from "../../store/encryption/reencrypt.ts";
import { addDataKey, mayBeInUse, retireDataKey, retireDelayMs, startDelayMs } from "../../store/keyring/changes.ts";
import { countOwnSecrets, reencryptOwnSecrets } from "../../store/keyring/own-secrets.ts";
import { findCurrentKeyId, lockKeyring, readKeyring } from "../../store/keyring/stored.ts";
import type { DatabaseSettings } from "../recovery/database.ts";
import { findPresentSecret } from "../secret.ts";
import { type OpenKeyring, withKeyring } from "./keyring.ts";

async function countUnderKey(query: Query, keyId: number): Promise<number> {
  return (await countOwnSecrets(query, keyId)) + (await countRowsUnderKey(query, keyId));
}

export function runStatus(settings: DatabaseSettings): Promise<void> {
  return withKeyring(settings, { alone: false }, async ({ query }) => {
    const stored = await readKeyring(query);
    const current = findCurrentKeyId(stored);
    console.log(
      `The keys are protected by the secret in ${findPresentSecret(settings.dataDir, stored.fingerprint ?? "")?.source}.`,
    );
    for (const { id, wrapped, startTime } of stored.dataKeys) {
      const since = new Date(startTime).toISOString();
      if (!wrapped) console.log(`Data key ${id}: retired`);
      else if (id > current) console.log(`Data key ${id}: starts at ${since}`);
      else if (id === current) console.log(`Data key ${id}: current since ${since}`);
      else console.log(`Data key ${id}: replaced, rows left to encrypt again: ${await countUnderKey(query, id)}`);
    }
  });
}

export function runRotateDataKey(settings: DatabaseSettings): Promise<void> {
  return withKeyring(settings, { alone: true }, async ({ query, secret, transaction }) => {
    const id = await transaction(async () => {
      const added = await addDataKey(query, [secret]);
      await recordKeyChange(query, "RotateDataKey", added);
      return added;
    });
    console.log(
      `Added data key ${id}. Nodes start to use it in ${startDelayMs / 1000} s, and then encrypt older rows again.`,
    );
    console.log("Follow that with `consentd keys status`, then run `consentd keys retire-data-keys`.");
  });
}

/** Why a key cannot be retired yet, or undefined once it is. */
async function retire({ query, keys, transaction }: OpenKeyring, id: number): Promise<string | undefined> {
  // This comes first: a count holds only once nothing more can be written under the key.
  if (await mayBeInUse(query, id)) return `a key is kept for ${retireDelayMs / 60_000} minutes after it is replaced`;
  await reencryptOwnSecrets(query, keys, (use, encrypted, context) =>
    readKeyId(encrypted) === id ? keys.decrypt(use, encrypted, context) : undefined,
  );
  const left = await countUnderKey(query, id);
  if (left > 0) return `rows are still under it (${left}), and a running node encrypts them again`;
  await transaction(async () => {
    await lockKeyring(query);
    await retireDataKey(query, id);
    await recordKeyChange(query, "RetireDataKey", id);
  });
  return undefined;
}

export function runRetireDataKeys(settings: DatabaseSettings): Promise<void> {
  return withKeyring(settings, { alone: false }, async (keyring) => {
    const old = (await readKeyring(keyring.query)).dataKeys.slice(0, -1).filter(({ wrapped }) => wrapped);
    if (old.length === 0) console.log("There is no old data key.");
    for (const { id } of old) {
      const obstacle = await retire(keyring, id);
      if (obstacle) throw new SetupError(`cannot retire data key ${id} yet: ${obstacle}; try again later`);
      console.log(`Retired data key ${id}.`);
    }
  });
}
