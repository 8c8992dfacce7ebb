import { createHmac, createSecretKey, hash, hkdfSync, type KeyObject, randomBytes } from "node:crypto";
import { decrypt, encrypt } from "./aes-gcm.ts";

/** The deployment's keys. Each `use` has a key of its own, so a value made for one is useless for another. */
export interface Keys {
  /** A keyed hash, for values that a plain hash would let someone guess. No change of secret or data key alters it. */
  digest(use: string, data: Uint8Array | string): Buffer;
  /** The result begins with `toKeyPrefix` of the current data key. */
  encrypt(use: string, plain: Uint8Array | string, context?: Uint8Array): Buffer;
  /** Undefined if the value was altered, or made under a retired key or another deployment, use or context. */
  decrypt(use: string, encrypted: Uint8Array, context?: Uint8Array): Buffer | undefined;
  /** The id of the data key that `encrypt` uses now. */
  currentKeyId(): number;
  /** For a running node: whether it has been out of touch for so long that others may use a key which it lacks. */
  isBehind?(): boolean;
  /** Reads the keyring now. It waits only a moment, and never fails. */
  catchUp?(): Promise<void>;
}

/** A keyring in clear. */
export interface KeyMaterial {
  /** By use. Every other use derives its key from the one named "". */
  digestKeys: Map<string, Buffer>;
  dataKeys: Map<number, Buffer>;
  currentKeyId: number;
}

export const keyPrefixBytes = 2;

/** How every ciphertext under this data key begins. In SQL, that is `int2send(id)`. */
export function toKeyPrefix(keyId: number): Buffer {
  return Buffer.from([keyId >> 8, keyId & 255]);
}

export function readKeyId(encrypted: Uint8Array): number {
  return ((encrypted[0] ?? 0) << 8) | (encrypted[1] ?? 0);
}

export function deriveKey(from: Buffer | string, label: string): KeyObject {
  return createSecretKey(Buffer.from(hkdfSync("sha256", from, "consentd", label, 32)));
}

function keysByUse(derive: (use: string) => KeyObject): (use: string) => KeyObject {
  const derived = new Map<string, KeyObject>();
  return (use) => derived.get(use) ?? (derived.set(use, derive(use)).get(use) as KeyObject);
}

export type DigestKeys = Pick<Keys, "digest">;

export function createDigestKeys(digestKeys: KeyMaterial["digestKeys"]): DigestKeys {
  const digestKey = keysByUse((use) => {
    const own = digestKeys.get(use);
    return own ? createSecretKey(own) : deriveKey(digestKeys.get("") as Buffer, `digest ${use}`);
  });
  return { digest: (use, data) => createHmac("sha256", digestKey(use)).update(data).digest() };
}

export function createKeys({ digestKeys, dataKeys, currentKeyId }: KeyMaterial): Keys {
  const ciphers = new Map([...dataKeys].map(([id, key]) => [id, keysByUse((use) => deriveKey(key, `encrypt ${use}`))]));
  const currentKey = ciphers.get(currentKeyId);
  if (!currentKey || !digestKeys.has("")) throw new Error("the keyring lacks a key");
  const prefix = toKeyPrefix(currentKeyId);

  return {
    ...createDigestKeys(digestKeys),
    encrypt: (use, plain, context) => encrypt(currentKey(use), plain, context, prefix),
    decrypt(use, encrypted, context) {
      const key = ciphers.get(readKeyId(encrypted))?.(use);
      return key && decrypt(key, encrypted, context, keyPrefixBytes);
    },
    currentKeyId: () => currentKeyId,
  };
}

/** A token or client secret. The prefix lets secret scanners, and people, tell what has leaked. */
export function randomSecret(prefix: string): string {
  return `${prefix}_${randomBytes(32).toString("base64url")}`;
}

export function randomClientSecret(): string {
  return randomSecret("cds");
}

/** What is stored in place of a `randomSecret`. With 256 random bits, a slow hash would add nothing. */
export function hashSecret(secret: string): string {
  return hash("sha256", secret, "base64url");
}
