import { createPrivateKey, generateKeyPairSync } from "node:crypto";
import type { EntityManager } from "@mikro-orm/postgresql";
import { CompactSign, calculateJwkThumbprint, type JSONWebKeySet, type JWK } from "jose";
import type { Keys } from "../common/keys.ts";
import { SigningKeyRow } from "../store/entities/signing-keys.ts";

const alg = "EdDSA";
const use = "signing key";
const current = { privateKey: { $ne: null } };

/** Makes a new Ed25519 key the one that signs, and returns its id. Earlier keys stay published, and sign no more. */
export async function addSigningKey(em: EntityManager, keys: Keys, now: number): Promise<string> {
  const pair = generateKeyPairSync("ed25519");
  const publicKey = pair.publicKey.export({ format: "jwk" }) as JWK;
  const id = await calculateJwkThumbprint(publicKey);
  const sealed = keys.encrypt(use, pair.privateKey.export({ format: "der", type: "pkcs8" }), Buffer.from(id));
  await em.nativeUpdate(SigningKeyRow, current, { privateKey: null });
  await em.insert(SigningKeyRow, {
    id,
    publicKey,
    privateKey: sealed.toString("base64url"),
    createTime: new Date(now),
  });
  return id;
}

/** A compact JWS (RFC 7515) under the current key. `typ` keeps one kind of statement from passing for another. */
export async function sign(em: EntityManager, keys: Keys, typ: string, payload: string): Promise<string> {
  const { id, privateKey } = await em.findOneOrFail(SigningKeyRow, current);
  const der = keys.decrypt(use, Buffer.from(privateKey ?? "", "base64url"), Buffer.from(id));
  if (!der) throw new Error("the signing key does not open under this secret");
  return new CompactSign(Buffer.from(payload))
    .setProtectedHeader({ alg, kid: id, typ })
    .sign(createPrivateKey({ key: der, format: "der", type: "pkcs8" }));
}

/** Every key that has ever signed, newest first (RFC 7517). */
export async function publishedKeys(em: EntityManager): Promise<JSONWebKeySet> {
  const rows = await em.findAll(SigningKeyRow, { orderBy: { createTime: "desc" } });
  return { keys: rows.map(({ id, publicKey }) => ({ ...publicKey, kid: id, alg, use: "sig" })) };
}
