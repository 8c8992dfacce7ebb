import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  hash,
  hkdfSync,
  type KeyObject,
  randomBytes,
} from "node:crypto";

/** Uses of the deployment's secret. Each `use` has a key of its own, so a value made for one is useless for another. */
export interface Keys {
  /** A keyed hash, for values that a plain hash would let someone guess. */
  digest(use: string, data: Uint8Array | string): Buffer;
  encrypt(use: string, plain: Uint8Array | string, context?: Uint8Array): Buffer;
  /** Undefined if the value was altered, or made under another secret, use or context. */
  decrypt(use: string, encrypted: Uint8Array, context?: Uint8Array): Buffer | undefined;
}

const nonceBytes = 12;
const tagBytes = 16;
const noContext = new Uint8Array();

export function createKeys(secret: string): Keys {
  const derived = new Map<string, KeyObject>();
  function keyFor(use: string): KeyObject {
    const key = derived.get(use) ?? createSecretKey(Buffer.from(hkdfSync("sha256", secret, "consentd", use, 32)));
    derived.set(use, key);
    return key;
  }

  return {
    digest: (use, data) =>
      createHmac("sha256", keyFor(`digest ${use}`))
        .update(data)
        .digest(),
    encrypt(use, plain, context = noContext) {
      const nonce = randomBytes(nonceBytes);
      const cipher = createCipheriv("aes-256-gcm", keyFor(`encrypt ${use}`), nonce).setAAD(context);
      return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
    },
    decrypt(use, encrypted, context = noContext) {
      if (encrypted.length < nonceBytes + tagBytes) return undefined;
      const decipher = createDecipheriv("aes-256-gcm", keyFor(`encrypt ${use}`), encrypted.subarray(0, nonceBytes));
      decipher.setAAD(context).setAuthTag(encrypted.subarray(-tagBytes));
      try {
        return Buffer.concat([decipher.update(encrypted.subarray(nonceBytes, -tagBytes)), decipher.final()]);
      } catch {
        return undefined;
      }
    },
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
