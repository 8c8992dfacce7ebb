import { existsSync } from "node:fs";
import { join } from "node:path";
import { prepareCatalog } from "../../catalog/first-start.ts";
import { randomSecret } from "../../common/keys.ts";
import type { Logger } from "../../common/log.ts";
import { recordKeyChange } from "../../ledger/key-changes.ts";
import { openDataDir, readOrCreate, replacePrivate } from "../../store/data-dir.ts";
import { openDatabase } from "../../store/database.ts";
import { startEmbeddedPostgres } from "../../store/embedded/server.ts";
import { watchKeyring } from "../../store/keyring/watch.ts";
import { type DemoLinks, issueDemoLinks } from "../demo/activity.ts";
import { type Demo, seedDemo } from "../demo/seed.ts";
import { removeAbandonedFiles } from "../partial-files.ts";
import { publishAddress } from "../running-server.ts";
import { readGivenSecret, readSecrets } from "../secret.ts";
import { upgradeData } from "../upgrade.ts";
import { createCore } from "./core.ts";
import { startJobs } from "./jobs.ts";
import { checkPorts, type Listeners, type ListenSettings, startListeners } from "./listeners.ts";

export interface Settings extends ListenSettings {
  dataDir: string;
  postgresBin: string | undefined;
  databaseUrl: string | undefined;
  redisUrl: string | undefined;
  publicUrl: string | undefined;
  timeZone: string;
  ageOfMajority: number;
  selfErasure: "immediate" | "reviewed";
  deletionDays: number;
  expiryNoticeDays: number;
  slowReaderSeconds: number;
  webhookRanges: string[];
  demo: boolean;
}

export interface Node extends Listeners {
  /** Undefined on a node that joined a database which another had set up. */
  adminFile: string | undefined;
  demo: Demo | undefined;
  demoLinks: DemoLinks | undefined;
}

/** Starts the parts of a node in order. They stop in reverse, also when a later one fails to start. */
export async function startNode(settings: Settings, log: Logger): Promise<Node> {
  const given = readGivenSecret("CONSENTD_SECRET");
  await checkPorts(settings);
  const dataDir = openDataDir(settings.dataDir);
  removeAbandonedFiles(dataDir);
  if (!given) readOrCreate(join(dataDir, "secret"), () => randomSecret("cdk"));
  const secrets = (): string[] => readSecrets(dataDir).map(({ value }) => value);
  secrets(); // A bad one stops the start before anything else has begun.
  const adminFile = join(dataDir, "admin.json");

  const stops: (() => Promise<void>)[] = [];
  async function stop(): Promise<void> {
    for (const stopOne of stops.splice(0).reverse()) await stopOne();
  }

  try {
    const embedded = settings.databaseUrl ? undefined : await startEmbeddedPostgres({ ...settings, dataDir }, log);
    if (embedded) stops.push(embedded.stop);
    const database = await openDatabase(embedded?.url ?? (settings.databaseUrl as string), log);
    stops.push(database.close);
    const keys = await watchKeyring({
      database,
      secrets,
      log,
      onAdded: (query, id) => recordKeyChange(query, "RotateDataKey", id),
    });
    stops.push(keys.stop);
    await upgradeData(embedded?.url ?? (settings.databaseUrl as string), keys, embedded !== undefined, log);
    let ownUrl = "";
    const core = await createCore(
      {
        database,
        keys,
        log,
        publicUrl: () => settings.publicUrl ?? ownUrl,
        timeZone: settings.timeZone,
        ageOfMajority: settings.ageOfMajority,
        selfErasure: settings.selfErasure,
        slowReaderMs: settings.slowReaderSeconds * 1000,
        webhookRanges: settings.webhookRanges,
      },
      settings.redisUrl,
    );
    stops.push(core.stop);
    await prepareCatalog(core, (admin) => replacePrivate(adminFile, JSON.stringify(admin, null, 2)));
    stops.push((await core.journal.start(core, dataDir)).stop);
    const demo = settings.demo ? await seedDemo(core, dataDir) : undefined;
    stops.push(startJobs(core, settings).stop);
    const listeners = await startListeners(core, settings, (url) => {
      ownUrl = url;
    });
    stops.push(listeners.stop);
    stops.push(publishAddress(dataDir, ownUrl, demo?.secretsFile !== undefined));
    // Only now is the address known that a link is made from.
    const demoLinks = demo?.secretsFile ? await issueDemoLinks(core) : undefined;
    return { ...listeners, adminFile: existsSync(adminFile) ? adminFile : undefined, demo, demoLinks, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
