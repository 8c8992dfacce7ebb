import { join } from "node:path";
import { recoverAdmin } from "../../catalog/recover-admin.ts";
import { createLogger } from "../../common/log.ts";
import { refuseOlder, requireDeployment } from "../../store/backup/schema.ts";
import { openDataDir, replacePrivate } from "../../store/data-dir.ts";
import { openDatabase } from "../../store/database.ts";
import { joinEmbeddedPostgres } from "../../store/embedded/join.ts";
import { openKeyring } from "../../store/keyring/open.ts";
import { requireSecret } from "../secret.ts";
import { createCore } from "../serve/core.ts";
import { type DatabaseSettings, withDatabase } from "./database.ts";

export function runRecover(settings: DatabaseSettings): Promise<void> {
  return withDatabase(settings, joinEmbeddedPostgres, async (session, url) => {
    const fingerprint = await requireDeployment(session);
    await refuseOlder(session);
    const secret = requireSecret(settings.dataDir, fingerprint, "the database");
    const file = join(openDataDir(settings.dataDir), "admin.json");
    const log = createLogger("error");
    const database = await openDatabase(url, log);
    try {
      // Nothing is served here, so the server's settings are not needed.
      const keys = await openKeyring(database, () => [secret]);
      const unused = { keys, publicUrl: () => "", timeZone: "UTC", slowReaderMs: 0, webhookRanges: [] };
      const core = await createCore({ ...unused, database, log });
      const position = await recoverAdmin(core, (admin) =>
        replacePrivate(file, JSON.stringify(admin, null, 2)),
      ).finally(core.stop);
      console.log(`Wrote new credentials to ${file} (ledger position ${position}).`);
      console.log(
        "The client `admin` has every scope and no legal basis. Its old secret, tokens and links have ended.",
      );
    } finally {
      await database.close();
    }
  });
}
