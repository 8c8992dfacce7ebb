import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { SetupError } from "../../common/errors.ts";
import { randomSecret } from "../../common/keys.ts";
import type { Logger } from "../../common/log.ts";
import { startLoop } from "../../common/loop.ts";
import { readOrCreate, readPrivate, syncFolder } from "../data-dir.ts";
import { lockKeys, lockSpace } from "../locks.ts";
import { sessionConfig } from "../session.ts";
import { freePort, initCluster, readPostmaster, removeTemporaryClusters, spawnPostmaster } from "./cluster.ts";
import { findInstallation, type Installation } from "./installation.ts";

export interface EmbeddedSettings {
  dataDir: string;
  /** The folder of PostgreSQL's programs, if they are not to be looked for. */
  postgresBin?: string | undefined;
}

export interface EmbeddedPostgres {
  url: string;
  stop(): Promise<void>;
}

interface Cluster {
  dir: string;
  password: string;
  installation: Installation;
}

/** A session whose advisory lock marks the server as ours. It ends with this process, even on `kill -9`. */
interface Ownership {
  session: pg.Client;
  pid: number;
  port: number;
  version: string;
  lost: boolean;
  /** A server that was already running may be of another build than the one that was chosen. */
  adopted?: boolean;
}

const pollMs = 50;
/** Recovery after a crash replays up to 2 GB of log. */
const startMs = 300_000;

export function formatUrl(password: string, port: number): string {
  return `postgres://consentd:${password}@127.0.0.1:${port}/consentd`;
}

/** Undefined if no server is running; "starting" while one is recovering or going down; "taken" if it is another's. */
async function tryToOwn(cluster: Cluster): Promise<Ownership | "starting" | "taken" | undefined> {
  const postmaster = readPostmaster(cluster.dir);
  if (!postmaster) return undefined;
  const session = new pg.Client({
    ...sessionConfig(formatUrl(cluster.password, postmaster.port)),
    connectionTimeoutMillis: 5000,
  });
  const ownership = { session, ...postmaster, version: "", lost: false };
  session.on("error", () => {
    ownership.lost = true;
  });
  try {
    await session.connect();
  } catch (error) {
    const { code } = error as { code?: string };
    if (code === "28P01") throw new SetupError(`${cluster.dir}.password is not the password of the embedded database`);
    return code === "57P03" ? "starting" : undefined;
  }
  const { rows } = await session.query(
    "select pg_try_advisory_lock($1, $2) won, split_part(current_setting('server_version'), ' ', 1) as version",
    [lockSpace, lockKeys.embeddedOwner],
  );
  ownership.version = rows[0].version;
  if (rows[0].won) return ownership;
  await session.end();
  return "taken";
}

function signalToStop(pid: number): void {
  try {
    process.kill(pid, "SIGINT"); // PostgreSQL's "fast" shutdown.
  } catch {}
}

/** Adopts a server that a killed consentd left running, or else starts one. */
async function own(cluster: Cluster, port: number): Promise<Ownership> {
  let postmaster: { exited(): boolean } | undefined;
  // A server that was started here and never owned must not be left running.
  function abandon(): void {
    const running = postmaster && !postmaster.exited() ? readPostmaster(cluster.dir) : undefined;
    if (running?.port === port) signalToStop(running.pid);
  }
  process.once("exit", abandon);
  let attempts = 0;
  try {
    for (const giveUp = Date.now() + startMs; Date.now() < giveUp; await sleep(pollMs)) {
      const state = await tryToOwn(cluster);
      if (typeof state === "object") return Object.assign(state, { adopted: !postmaster });
      if (state === "taken") {
        postmaster = undefined; // The other may have adopted it.
        throw new SetupError(`another consentd is using ${cluster.dir}; stop it, or choose another --data-dir`);
      }
      if (state === "starting" || (postmaster && !postmaster.exited())) continue;
      // The backends of a killed server take a moment to notice, and block a new one until they do.
      if (attempts === 4) break;
      await sleep(500 * attempts++);
      postmaster = spawnPostmaster(cluster.installation, cluster.dir, port);
    }
    throw new SetupError(`the embedded database did not start; ${cluster.dir}.log says why`);
  } catch (error) {
    abandon();
    throw error;
  } finally {
    process.off("exit", abandon);
  }
}

function askToStop({ pid, lost }: Ownership): void {
  if (!lost) signalToStop(pid);
}

/** Runs PostgreSQL on loopback from `dataDir/postgres`, and starts it again if it dies. */
export async function startEmbeddedPostgres(
  { dataDir, postgresBin }: EmbeddedSettings,
  log: Logger,
): Promise<EmbeddedPostgres> {
  const dir = join(dataDir, "postgres");
  const installation = await findInstallation(dir, postgresBin);
  process.once("exit", installation.release);
  // A new password would not open a cluster that is already there.
  const password = existsSync(dir)
    ? readPrivate(`${dir}.password`)
    : readOrCreate(`${dir}.password`, () => randomSecret("pg"));
  const cluster = { dir, installation, password };
  if (!existsSync(dir)) {
    initCluster(installation, dir, password);
    syncFolder(dataDir);
  }

  let ownership = await own(cluster, await freePort());
  const onExit = (): void => askToStop(ownership);
  process.once("exit", onExit);
  removeTemporaryClusters(dir);
  const { version, folder, source } = installation;
  if (ownership.adopted) log.info({ version: ownership.version }, "took over the embedded PostgreSQL");
  else log.info({ version, folder, source }, "started the embedded PostgreSQL");
  const supervisor = startLoop("embedded database", 250, log, async () => {
    if (!ownership.lost) return;
    ownership = await own(cluster, ownership.port);
    log.warn("the embedded database was lost, and is back");
  });

  return {
    url: formatUrl(cluster.password, ownership.port),
    async stop() {
      await supervisor.stop();
      process.off("exit", onExit);
      if (ownership.lost) return;
      askToStop(ownership);
      for (let waited = 0; readPostmaster(dir) && waited < 60_000; waited += pollMs) await sleep(pollMs);
    },
  };
}
