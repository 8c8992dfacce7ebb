import { existsSync } from "node:fs";
import { join } from "node:path";
import { SetupError } from "../../common/errors.ts";
import { readPrivate } from "../../store/data-dir.ts";
import { fingerprintSecret } from "../../store/keyring/wrapping.ts";

/** The secret that a server with these settings would use, and where it comes from. */
export function presentSecret(dataDir: string): { source: string; value: string | undefined } {
  if (process.env.CONSENTD_SECRET) return { source: "CONSENTD_SECRET", value: process.env.CONSENTD_SECRET.trim() };
  const source = join(dataDir, "secret");
  return { source, value: existsSync(source) ? readPrivate(source) : undefined };
}

export function hasFingerprint(secret: string | undefined, fingerprint: string): secret is string {
  return !!secret && fingerprintSecret(secret) === fingerprint;
}

/** The present secret, if it is the one with this fingerprint. `owner` is what needs it. */
export function requireSecret(dataDir: string, fingerprint: string, owner: string): string {
  const { source, value } = presentSecret(dataDir);
  if (hasFingerprint(value, fingerprint)) return value;
  const problem = value ? `${source} holds another` : "there is none here";
  throw new SetupError(
    `the signing keys and webhook secrets in ${owner} need the secret that they were made under, and ${problem}; ` +
      `set CONSENTD_SECRET to it, or unset that and copy the file \`secret\` from the first node's data directory to ${join(dataDir, "secret")}`,
  );
}
