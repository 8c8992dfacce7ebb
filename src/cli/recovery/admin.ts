import { join } from "node:path";
import { recoverAdmin } from "../../catalog/recover-admin.ts";
import { createKeys, randomSecret } from "../../common/keys.ts";
import { createLogger } from "../../common/log.ts";
import { refuseOlder, requireDeployment } from "../../store/backup/schema.ts";
import { openDataDir, replacePrivate } from "../../store/data-dir.ts";
import { openDatabase } from "../../store/database.ts";
import { joinEmbeddedPostgres } from "../../store/embedded/join.ts";
import { createCore } from "../serve/core.ts";
import { type DatabaseSettings, withDatabase } from "./database.ts";

export function runRecover(settings: DatabaseSettings): Promise<void> {
  return withDatabase(settings, joinEmbeddedPostgres, async (session, url) => {
    await requireDeployment(session);
    await refuseOlder(session);
    const file = join(openDataDir(settings.dataDir), "admin.json");
    const log = createLogger("error");
    const database = await openDatabase(url, log);
    try {
      // Nothing is signed, encrypted or served here, so the deployment's secret and settings are not needed.
      const keys = createKeys(randomSecret("cdk"));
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
