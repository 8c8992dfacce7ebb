import { calculateJwkThumbprint, decodeProtectedHeader, EmbeddedJWK, flattenedVerify, type JWK } from "jose";
import { invalid } from "../../common/errors.ts";

const algorithms = ["ES256", "EdDSA", "Ed25519"];

export function isJwsMethod(method: string): boolean {
  return /^(jws|es256|eddsa)$/i.test(method);
}

export interface SignerKey {
  /** Its public members, as JSON. */
  publicKey: string;
  keyThumbprint: string;
}

/** Keys come only from the request. No address in a JWS's header is ever fetched. */
export async function parseSignerKey(json: string, field: string): Promise<SignerKey> {
  try {
    const { kty, crv, x, y, d } = JSON.parse(json) as JWK;
    const jwk = { kty, crv, x, y };
    // This refuses a private key, and one that is not on its algorithm's curve.
    await EmbeddedJWK({ alg: kty === "EC" ? "ES256" : "EdDSA", jwk: { ...jwk, ...(d !== undefined && { d }) } });
    return { publicKey: JSON.stringify(jwk), keyThumbprint: await calculateJwkThumbprint(jwk) };
  } catch {
    throw invalid(field, "must be a public P-256 or Ed25519 key, as a JWK");
  }
}

function parseHeader(jws: string, field: string): ReturnType<typeof decodeProtectedHeader> {
  try {
    if (jws.split(".").length === 3) return decodeProtectedHeader(jws);
  } catch {
    // Reported below.
  }
  throw invalid(field, "must be a compact JWS");
}

/** Returns the key with which `jws` signs exactly `payload`. `prefix` is the place of these fields in the request. */
export async function verifyJws(jws: string, publicKey: string, payload: string, prefix: string): Promise<SignerKey> {
  const field = `${prefix}value`;
  const { alg = "", jwk } = parseHeader(jws, field);
  if (!algorithms.includes(alg))
    throw invalid(field, "must use ES256 or EdDSA; name another method to keep it unverified");
  if (publicKey === "" && !jwk) throw invalid(`${prefix}public_key`, "is required when the JWS's header has no jwk");
  const key = await parseSignerKey(publicKey || JSON.stringify(jwk), `${prefix}public_key`);

  const [header = "", carried, signature = ""] = jws.split(".");
  const expected = Buffer.from(payload).toString("base64url");
  if (carried !== "" && carried !== expected)
    throw invalid(field, "signs something else; sign the current signing_payload");
  try {
    await flattenedVerify({ protected: header, payload: expected, signature }, JSON.parse(key.publicKey) as JWK, {
      algorithms,
    });
  } catch {
    throw invalid(field, "does not verify with the key");
  }
  return key;
}
