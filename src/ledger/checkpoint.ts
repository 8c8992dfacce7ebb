import { compactVerify, createLocalJWKSet, decodeJwt, errors, type JSONWebKeySet } from "jose";
import { z } from "zod";
import { Fault } from "./fault.ts";
import type { TreeHead } from "./merkle.ts";

// A checkpoint's format. Nothing here needs a database, so that it can be checked offline.

export interface Statement extends TreeHead {
  ledgerId: string;
  time: number;
}

export interface Checkpoint extends Statement {
  jws: string;
}

/** A checkpoint as it is stored and exported. Nothing in it has been checked. */
export interface Seal {
  size: number;
  jws: string;
  /** The start of the leaf hash of each entry since the checkpoint before. */
  fingerprints: Uint8Array;
}

export const checkpointType = "consentd-checkpoint+json";
export const fingerprintBytes = 2;
/** A checkpoint adds at most so many entries, which bounds the sealer's transaction and a verifier's memory. */
export const entriesPerCheckpoint = 32_768;

const payloadShape = z.object({
  ledger: z.uuid(),
  size: z.int().min(1),
  root: z.string().regex(/^[0-9a-f]{64}$/),
  time: z.iso.datetime(),
});

export function formatPayload({ ledgerId, size, root, time }: Statement): string {
  return JSON.stringify({ ledger: ledgerId, size, root: root.toString("hex"), time: new Date(time).toISOString() });
}

/** What a checkpoint claims, whoever signed it. Undefined if it is not one. */
export function decodeCheckpoint(jws: string): Checkpoint | undefined {
  try {
    const { ledger, size, root, time } = payloadShape.parse(decodeJwt(jws));
    return { ledgerId: ledger, size, root: Buffer.from(root, "hex"), time: Date.parse(time), jws };
  } catch {
    return undefined;
  }
}

export function badCheckpoint(size: number, problem: string): Fault {
  return new Fault("BAD_CHECKPOINT", size, size, `the checkpoint at ${size} ${problem}`);
}

/** A forgery, or a rotation since the keys were saved. */
export class UnknownKey extends Fault {
  constructor(size: number) {
    super("BAD_CHECKPOINT", size, size, `the checkpoint at ${size} is signed by a key that is not in the key set`);
  }
}

/** What a seal's checkpoint claims, whoever signed it. */
export function decodeUnverified({ size, jws }: Pick<Seal, "size" | "jws">): Checkpoint {
  const checkpoint = decodeCheckpoint(jws);
  if (checkpoint?.size !== size) throw badCheckpoint(size, "is malformed");
  return checkpoint;
}

/** Gives the checkpoint if one of the keys signed it, and throws a Fault otherwise. */
export type OpenCheckpoint = (seal: Pick<Seal, "size" | "jws">) => Promise<Checkpoint>;

export function checkpointOpener(keys: JSONWebKeySet): OpenCheckpoint {
  const keySet = createLocalJWKSet(keys);
  return async (seal) => {
    const checkpoint = decodeUnverified(seal);
    const { protectedHeader } = await compactVerify(seal.jws, keySet, { algorithms: ["EdDSA"] }).catch((error) => {
      throw error instanceof errors.JWKSNoMatchingKey
        ? new UnknownKey(seal.size)
        : badCheckpoint(seal.size, "has a bad signature");
    });
    if (protectedHeader.typ !== checkpointType) throw badCheckpoint(seal.size, "was signed as something else");
    return checkpoint;
  };
}
