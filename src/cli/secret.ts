import { existsSync } from "node:fs";
import { join } from "node:path";
import { SetupError } from "../common/errors.ts";
import { readPrivate } from "../store/data-dir.ts";
import { fingerprintSecret } from "../store/keyring/wrapping.ts";
import { readSecretSetting } from "./secret-settings.ts";

export interface Secret {
  /** A variable or a file. */
  source: string;
  value: string;
}

const shortestSecret = 32;

/** Space around a secret is no part of it, so that it is the same in a variable as in a file. */
function toSecret(source: string, text: string): Secret {
  const value = text.trim();
  if (value.length < shortestSecret) throw new SetupError(`${source} must have ${shortestSecret} characters or more`);
  return { source, value };
}

export function readGivenSecret(name: "CONSENTD_SECRET" | "CONSENTD_NEW_SECRET"): Secret | undefined {
  const text = readSecretSetting(name);
  return text ? toSecret(process.env[name] ? name : `${name}_FILE`, text) : undefined;
}

function readOwnSecret(dataDir: string, name: string): Secret | undefined {
  const file = join(dataDir, name);
  return existsSync(file) ? toSecret(file, readPrivate(file)) : undefined;
}

/** The secrets that a server with these settings accepts: its own, and the new one during a change. */
export function readSecrets(dataDir: string): Secret[] {
  const given = readGivenSecret("CONSENTD_SECRET");
  // `secret.new` is read first, because it may be renamed to `secret` at any moment.
  const present = given ? [given] : [readOwnSecret(dataDir, "secret.new"), readOwnSecret(dataDir, "secret")].reverse();
  return [...present, readGivenSecret("CONSENTD_NEW_SECRET")].filter((secret) => secret !== undefined);
}

export function findPresentSecret(dataDir: string, fingerprint: string): Secret | undefined {
  return readSecrets(dataDir).find(({ value }) => fingerprintSecret(value) === fingerprint);
}

/** The present secret that has this fingerprint. `owner` is what needs it. */
export function requireSecret(dataDir: string, fingerprint: string, owner: string): string {
  const found = findPresentSecret(dataDir, fingerprint);
  if (found) return found.value;
  const [other] = readSecrets(dataDir);
  const problem = other ? `${other.source} holds another` : "there is none here";
  throw new SetupError(
    `the keys in ${owner} need the secret that protects them, and ${problem}; ` +
      `set CONSENTD_SECRET to it, or unset that and copy the file \`secret\` from the first node's data directory to ${join(dataDir, "secret")}`,
  );
}
