import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { SetupError } from "../../common/errors.ts";
import type { Keys } from "../../common/keys.ts";
import { createLogger } from "../../common/log.ts";
import { recordRestore } from "../../ledger/restored.ts";
import { checkBackup, type Header } from "../../store/backup/format.ts";
import { readJournalKeys } from "../../store/backup/journal-keys.ts";
import { claimTarget, load } from "../../store/backup/load.ts";
import { openDataDir, replacePrivate } from "../../store/data-dir.ts";
import { startEmbeddedPostgres } from "../../store/embedded/server.ts";
import { encryptRestored } from "../../store/encryption/upgrade.ts";
import { loadKeyring } from "../../store/keyring/open.ts";
import { refuseNewer } from "../../store/migrate.ts";
import { fileProblem } from "../files.ts";
import { readGivenSecret, readSecrets, requireSecret } from "../secret.ts";
import { showEncryption, upgradeData } from "../upgrade.ts";
import { type DatabaseSettings, withDatabase } from "./database.ts";
import { checkJournals, findJournals, type JournalSettings, redoLostNoes, removeSaved, saveNoes } from "./journals.ts";

function report({ time, ledger }: Header, dataDir: string, redone: string[], foreign: string[]): void {
  const lines = [
    `Restored the database as it was at ${time}, ledger position ${ledger.position}.`,
    ...redone,
    "",
    "Everything else that was done after the backup is undone, such as new people, consents and signing keys.",
    "Tell your auditors: checkpoints that were signed after the backup will no longer verify.",
  ];
  if (foreign.length > 0) lines.push(`Not consentd's, so restored without indexes or rules: ${foreign.join(", ")}.`);
  if (!existsSync(join(dataDir, "admin.json"))) {
    lines.push(`There is no admin.json in ${dataDir}: copy the old one there, or run \`consentd admin recover\`.`);
  }
  console.log(lines.join("\n"));
}

/** A backup is read twice, to check it and to load it, which a pipe does not allow. */
async function checkFile(file: string): ReturnType<typeof checkBackup> {
  try {
    if (file !== "-" && statSync(file).isFile()) return await checkBackup(file);
  } catch (error) {
    throw fileProblem(`read ${file}`, error);
  }
  throw new SetupError(
    `${file} is not a file, and a restore cannot read a pipe or a folder; save the backup to a file`,
  );
}

/** After the commit, so that a restore which fails leaves the old database its secret. The backup has a copy. */
function keepSecret(dataDir: string, secret: string): void {
  try {
    replacePrivate(join(dataDir, "secret"), secret);
  } catch (error) {
    const { message } = error as SetupError;
    throw new SetupError(`the database is restored, but not its secret: ${message}; mend that and restore again`);
  }
}

export async function runRestore(
  file: string,
  settings: DatabaseSettings & JournalSettings & { replace: boolean },
): Promise<void> {
  const { dataDir } = settings;
  const backup = await checkFile(file);
  refuseNewer(file, backup.migrations);
  const brought = readGivenSecret("CONSENTD_SECRET") ? undefined : backup.secret;
  const secret = brought || requireSecret(dataDir, backup.secretFingerprint, file);
  const newSecret = brought && brought !== readSecrets(openDataDir(dataDir))[0]?.value ? brought : undefined;
  const journalKeys = await readJournalKeys(file, secret);
  const sources = findJournals(journalKeys, backup.ledger.id, { ...settings, dataDir: openDataDir(dataDir) });

  await withDatabase(
    settings,
    async (embedded, log) => startEmbeddedPostgres({ ...embedded, dataDir: openDataDir(dataDir) }, log),
    async (session, url) => {
      const holdsData = await claimTarget(session, settings.replace);
      let foreign: string[];
      let keys: Keys;
      try {
        if (holdsData) await saveNoes(session, sources, dataDir);
        await checkJournals(sources, settings.leaveOut);
        // Ending the session without a commit leaves the database as it was.
        await session.query("begin");
        foreign = await load(session, file, backup);
        keys = await loadKeyring(async (text, values) => (await session.query(text, values)).rows, [secret]);
        await encryptRestored(session, keys, showEncryption);
        await recordRestore(session, backup.sha256);
      } catch (error) {
        removeSaved(sources);
        throw error;
      }
      await session.query("commit");
      report(backup, dataDir, await redoLostNoes(session, url, keys, sources, settings), foreign);
      if (newSecret) keepSecret(dataDir, newSecret);
      // A backup of 0.1 was loaded in clear, which left copies.
      await upgradeData(url, keys, !settings.databaseUrl, createLogger("warn"));
    },
  );
}
