import { createCipheriv, createDecipheriv, type KeyObject, randomFillSync } from "node:crypto";

// A ciphertext is a prefix of the caller's, a random nonce, the encrypted bytes and the tag.

const nonceBytes = 12;
const tagBytes = 16;
const nothing = new Uint8Array();

// Drawn many at a time, because each call for random bytes costs a good part of an encryption.
const nonces = Buffer.alloc(nonceBytes * 512);
let taken = nonces.length;

function nextNonce(): Buffer {
  if (taken === nonces.length) {
    randomFillSync(nonces);
    taken = 0;
  }
  taken += nonceBytes;
  return nonces.subarray(taken - nonceBytes, taken);
}

export function encrypt(
  key: KeyObject,
  plain: Uint8Array | string,
  context: Uint8Array = nothing,
  prefix: Uint8Array = nothing,
): Buffer {
  const nonce = nextNonce();
  const cipher = createCipheriv("aes-256-gcm", key, nonce).setAAD(context);
  return Buffer.concat([prefix, nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Undefined if the value was altered, or made under another key or context. */
export function decrypt(
  key: KeyObject,
  encrypted: Uint8Array,
  context: Uint8Array = nothing,
  prefixBytes = 0,
): Buffer | undefined {
  const start = prefixBytes + nonceBytes;
  if (encrypted.length < start + tagBytes) return undefined;
  const decipher = createDecipheriv("aes-256-gcm", key, encrypted.subarray(prefixBytes, start));
  decipher.setAAD(context).setAuthTag(encrypted.subarray(-tagBytes));
  const plain = decipher.update(encrypted.subarray(start, -tagBytes));
  try {
    decipher.final(); // It only checks the tag: GCM holds no bytes back.
    return plain;
  } catch {
    return undefined;
  }
}
