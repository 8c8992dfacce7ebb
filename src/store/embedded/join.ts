import { existsSync } from "node:fs";
import { join } from "node:path";
import { SetupError } from "../../common/errors.ts";
import type { Logger } from "../../common/log.ts";
import { checkFormat, readPrivate } from "../data-dir.ts";
import { connect } from "../migrate.ts";
import { readPostmaster } from "./cluster.ts";
import { type EmbeddedPostgres, type EmbeddedSettings, formatUrl, startEmbeddedPostgres } from "./server.ts";

/** The embedded database that a server is running, or else the same one started for now. It never makes a new one. */
export async function joinEmbeddedPostgres(settings: EmbeddedSettings, log: Logger): Promise<EmbeddedPostgres> {
  const { dataDir } = settings;
  checkFormat(dataDir);
  const dir = join(dataDir, "postgres");
  if (!existsSync(dir)) {
    throw new SetupError(`found no embedded database in ${dataDir}; give the server's --data-dir or --database-url`);
  }
  const postmaster = readPostmaster(dir);
  if (postmaster) {
    const url = formatUrl(readPrivate(`${dir}.password`), postmaster.port);
    const session = await connect(url).catch(() => undefined);
    await session?.end();
    if (session) return { url, stop: async () => {} };
  }
  return startEmbeddedPostgres(settings, log);
}
