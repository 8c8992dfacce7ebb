import { createHmac } from "node:crypto";
import { decrypt, encrypt } from "../../common/aes-gcm.ts";
import { SetupError } from "../../common/errors.ts";
import { deriveKey } from "../../common/keys.ts";

/** The secrets that a process was given, the preferred one first. Two while the secret is being changed. */
export type Secrets = () => string[];

/** Tells one secret from another, and gives nothing of it away. Backups hold it, so it never changes. */
export function fingerprintSecret(secret: string): string {
  return createHmac("sha256", deriveKey(secret, "digest fingerprint")).digest("hex");
}

export function findSecret(secrets: string[], fingerprint: string): string | undefined {
  return secrets.find((secret) => fingerprintSecret(secret) === fingerprint);
}

export function wrongSecret(): SetupError {
  return new SetupError(
    "this database was set up under another secret; set CONSENTD_SECRET to it, or to the newest if it was changed (the first node keeps it in its data directory, as `secret`)",
  );
}

/** A data key's id, or a digest key's use. A wrapped key opens only under its own name. */
type KeyName = number | string;

function toContext(name: KeyName): Buffer {
  return Buffer.from(JSON.stringify(name));
}

export function wrapKey(secret: string, name: KeyName, key: Buffer): Buffer {
  return encrypt(deriveKey(secret, "wrap keys"), key, toContext(name));
}

export function unwrapKey(secret: string, name: KeyName, wrapped: Buffer): Buffer {
  const key = decrypt(deriveKey(secret, "wrap keys"), wrapped, toContext(name));
  if (key) return key;
  throw new SetupError(`the key ${JSON.stringify(name)} in the database is damaged; restore a backup`);
}
