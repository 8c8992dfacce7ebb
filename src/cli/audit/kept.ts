import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { JSONWebKeySet } from "jose";
import { z } from "zod";
import { SetupError } from "../../common/errors.ts";
import { type Checkpoint, decodeCheckpoint } from "../../ledger/checkpoint.ts";
import { fileProblem, readJson, readSmall } from "../files.ts";
import type { Remote } from "../remote.ts";

// What an auditor keeps between audits: the public keys and a checkpoint.

const keyShape = z.looseObject({ kty: z.string(), kid: z.string() });
const keysShape = z.union([
  z.object({ keys: z.array(keyShape).min(1) }),
  keyShape.transform((key) => ({ keys: [key] })),
]);

export function readKeys(file: string): JSONWebKeySet {
  return readJson("--keys", file, keysShape, 'a JWK with its "kid", or a JWK Set such as /.well-known/jwks.json');
}

export async function fetchKeys(remote: Remote): Promise<JSONWebKeySet> {
  const { data } = keysShape.safeParse(await remote.get("/.well-known/jwks.json"));
  if (!data) throw new SetupError("the server publishes no keys at /.well-known/jwks.json; check --url");
  return data;
}

export function readCheckpoint(file: string): Checkpoint {
  return readSmall("--checkpoint", file, decodeCheckpoint, "a checkpoint's JWS, as --save writes it");
}

/** Files are named by size and never replaced: an older one may be the only evidence of another history. */
export function save(dir: string, keys: JSONWebKeySet, { size, jws }: Checkpoint): void {
  const files = [
    [join(dir, `checkpoint-${size}.jws`), `${jws}\n`],
    [join(dir, `keys-${size}.json`), `${JSON.stringify(keys, null, 2)}\n`],
  ] as const;
  try {
    mkdirSync(dir, { recursive: true });
    for (const [file, text] of files) {
      if (!existsSync(file)) writeFileSync(file, text, { flag: "wx" });
      else if (readFileSync(file, "utf8") !== text)
        throw new SetupError(`${file} exists and differs; it was left alone`);
    }
  } catch (error) {
    throw fileProblem(`write to ${dir} (--save)`, error);
  }
  console.error(`Saved ${files.map(([file]) => file).join(" and ")}. Keep them where the operator cannot change them.`);
}
