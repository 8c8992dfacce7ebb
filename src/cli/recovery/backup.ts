import { statSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { SetupError } from "../../common/errors.ts";
import { readIdAndHead } from "../../ledger/identity.ts";
import { beginSnapshot, dump } from "../../store/backup/dump.ts";
import { openBackup } from "../../store/backup/format.ts";
import { joinEmbeddedPostgres } from "../../store/embedded/join.ts";
import { isEncrypted } from "../../store/encryption/upgrade.ts";
import { fileProblem } from "../files.ts";
import { findPresentSecret, readSecrets, requireSecret } from "../secret.ts";
import { version } from "../version.ts";
import { writeWhole } from "../whole-file.ts";
import { type DatabaseSettings, withDatabase } from "./database.ts";

/** A slip of the hand must not cost admin.json or the secret. */
async function refuseToReplaceOtherFile(file: string): Promise<void> {
  const existing = statSync(file, { throwIfNoEntry: false });
  if (!existing?.isFile() || existing.size === 0) return;
  const reader = openBackup(file);
  try {
    await reader.header();
  } catch {
    throw new SetupError(`${file} exists and is not a backup, so it was left alone; choose another name`);
  } finally {
    reader.close();
  }
}

/** Names a secret only if it is the right one: an operator who kept another could never restore. */
function secretAdvice(dataDir: string, fingerprint: string): string {
  const found = findPresentSecret(dataDir, fingerprint);
  if (found) return `It cannot be restored without the secret in ${found.source}: keep a copy of that elsewhere.`;
  const [present] = readSecrets(dataDir);
  const other = present ? `, which is not the one in ${present.source}` : "";
  return `It cannot be restored without the server's secret${other}. Keep a copy of the server's CONSENTD_SECRET, or of \`secret\` in its data directory.`;
}

export async function runBackup(file: string, settings: DatabaseSettings & { includeSecret: boolean }): Promise<void> {
  const toStdout = file === "-";
  if (toStdout && process.stdout.isTTY) throw new SetupError("a backup is not text; name a file, or use a pipe");
  const name = toStdout ? "standard output" : file;

  const { ledger, time, secretFingerprint, encrypted } = await withDatabase(
    settings,
    joinEmbeddedPostgres,
    async (session) => {
      const snapshot = await beginSnapshot(session, version());
      const header = { ...snapshot, ledger: await readIdAndHead(session) };
      if (settings.includeSecret)
        header.secret = requireSecret(settings.dataDir, header.secretFingerprint, "the database");
      try {
        if (!toStdout) await refuseToReplaceOtherFile(file);
        await pipeline(dump(session, header), createGzip({ level: 3, chunkSize: 256 * 1024 }), (bytes) =>
          toStdout ? pipeline(bytes, process.stdout) : writeWhole(file, bytes, settings.dataDir),
        );
      } catch (error) {
        throw fileProblem(`write ${name}`, error);
      }
      return { ...header, encrypted: await isEncrypted(session) };
    },
  );

  const say = toStdout ? console.error : console.log;
  say(`Backed up to ${name}: the database at ${time}, ledger position ${ledger.position}.`);
  if (settings.includeSecret)
    return say("It holds the deployment's secret, so anyone with the file can read the personal data in it.");
  say(encrypted ? "Its personal values are encrypted." : "It holds personal data, unencrypted.");
  say(secretAdvice(settings.dataDir, secretFingerprint));
}
