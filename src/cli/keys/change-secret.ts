import { existsSync, renameSync } from "node:fs";
import { join } from "node:path";
import { SetupError } from "../../common/errors.ts";
import { randomSecret } from "../../common/keys.ts";
import { recordKeyChange } from "../../ledger/key-changes.ts";
import { openDataDir, readOrCreate, readPrivate, syncFolder, writePrivate } from "../../store/data-dir.ts";
import { rewrapKeyring } from "../../store/keyring/changes.ts";
import { fileProblem } from "../files.ts";
import type { DatabaseSettings } from "../recovery/database.ts";
import { readGivenSecret } from "../secret.ts";
import { type OpenKeyring, withKeyring } from "./keyring.ts";

async function changeTo({ query, secret, transaction }: OpenKeyring, next: string): Promise<void> {
  if (next === secret) return console.log("The database already has the new secret.");
  await transaction(async () => {
    await rewrapKeyring(query, secret, next);
    await recordKeyChange(query, "ChangeSecret");
  });
  console.log("Changed the secret.");
}

/** Makes `secret.new` the data directory's `secret`. There is no moment at which it has neither. */
function promoteNewSecret(dataDir: string): void {
  const file = join(dataDir, "secret");
  if (existsSync(file)) {
    const old = `${file}.${Date.now()}.old`;
    writePrivate(old, readPrivate(file));
    console.log(`The old secret is in ${old}. Move it to where you keep secrets.`);
  }
  try {
    renameSync(`${file}.new`, file);
  } catch (error) {
    throw fileProblem(`write ${file}`, error);
  }
  syncFolder(dataDir);
  console.log(`The new secret is in ${file}. Keep a copy elsewhere, and give it to any other node.`);
}

/** The new secret is on disk before the database needs it, and nodes accept both files, so a kill loses nothing. */
async function changeOwnSecret(keyring: OpenKeyring, dataDir: string, given: string | undefined): Promise<void> {
  const newFile = join(dataDir, "secret.new");
  if (existsSync(newFile) && readPrivate(newFile) === keyring.secret) {
    console.log("Finishing a change that was interrupted.");
    promoteNewSecret(dataDir);
    if (!given) return;
  }
  if (
    given === keyring.secret &&
    existsSync(join(dataDir, "secret")) &&
    readPrivate(join(dataDir, "secret")) === given
  ) {
    return changeTo(keyring, given);
  }
  if (given) writePrivate(newFile, given);
  await changeTo(
    keyring,
    readOrCreate(newFile, () => randomSecret("cdk")),
  );
  promoteNewSecret(dataDir);
}

export async function runChangeSecret(settings: DatabaseSettings): Promise<void> {
  const [present, next] = [readGivenSecret("CONSENTD_SECRET"), readGivenSecret("CONSENTD_NEW_SECRET")];
  if (present && !next) {
    throw new SetupError("set CONSENTD_NEW_SECRET to the new secret, on every node first and then for this command");
  }
  if (present && present.value === next?.value) throw new SetupError(`${next.source} is the same as ${present.source}`);
  await withKeyring(settings, { alone: true }, async (keyring) => {
    if (present && next) {
      await changeTo(keyring, next.value);
      console.log("On every node, set CONSENTD_SECRET to the new secret and remove CONSENTD_NEW_SECRET.");
    } else {
      await changeOwnSecret(keyring, openDataDir(settings.dataDir), next?.value);
    }
    console.log("Earlier backups still need the old secret. If it has leaked, rotate the data and signing keys too.");
  });
}
