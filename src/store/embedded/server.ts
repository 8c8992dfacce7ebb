import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { SetupError } from "../../common/errors.ts";
import { randomSecret } from "../../common/keys.ts";
import type { Logger } from "../../common/log.ts";
import { startLoop } from "../../common/loop.ts";
import { readOrCreate } from "../data-dir.ts";
import { lockKeys, lockSpace } from "../locks.ts";
import { freePort, initCluster, readPostmaster, spawnPostmaster } from "./cluster.ts";
import { findInstallation, type Installation } from "./installation.ts";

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
  lost: boolean;
}

const pollMs = 50;
/** Recovery after a crash replays up to 2 GB of log. */
const startMs = 300_000;

export function urlOf({ password }: Pick<Cluster, "password">, port: number): string {
  return `postgres://consentd:${password}@127.0.0.1:${port}/consentd`;
}

/** Undefined if no server is running; "starting" while one is recovering or going down. */
async function tryToOwn(cluster: Cluster): Promise<Ownership | "starting" | undefined> {
  const postmaster = readPostmaster(cluster.dir);
  if (!postmaster) return undefined;
  const session = new pg.Client({ connectionString: urlOf(cluster, postmaster.port), connectionTimeoutMillis: 5000 });
  const ownership = { session, ...postmaster, lost: false };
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
  const { rows } = await session.query("select pg_try_advisory_lock($1, $2) won", [lockSpace, lockKeys.embeddedOwner]);
  if (rows[0].won) return ownership;
  await session.end();
  throw new SetupError(`another consentd is using ${cluster.dir}; stop it, or choose another --data-dir`);
}

/** Adopts a server that a killed consentd left running, or else starts one. */
async function own(cluster: Cluster, port: number): Promise<Ownership> {
  let postmaster: { exited(): boolean } | undefined;
  let attempts = 0;
  for (const giveUp = Date.now() + startMs; Date.now() < giveUp; await sleep(pollMs)) {
    const state = await tryToOwn(cluster);
    if (typeof state === "object") return state;
    if (state === "starting" || (postmaster && !postmaster.exited())) continue;
    // The backends of a killed server take a moment to notice, and block a new one until they do.
    if (attempts === 4) break;
    await sleep(500 * attempts++);
    postmaster = spawnPostmaster(cluster.installation, cluster.dir, port);
  }
  throw new SetupError(`the embedded database did not start; ${cluster.dir}.log says why`);
}

function askToStop({ pid, lost }: Ownership): void {
  try {
    if (!lost) process.kill(pid, "SIGINT"); // PostgreSQL's "fast" shutdown.
  } catch {}
}

/** Runs PostgreSQL on loopback from `dataDir/postgres`, and starts it again if it dies. */
export async function startEmbeddedPostgres(dataDir: string, log: Logger): Promise<EmbeddedPostgres> {
  const dir = join(dataDir, "postgres");
  const existing = statSync(dir, { throwIfNoEntry: false });
  const installation = await findInstallation(existing && { uid: existing.uid, gid: existing.gid });
  process.once("exit", installation.release);
  const cluster = { dir, installation, password: readOrCreate(`${dir}.password`, () => randomSecret("pg")) };
  if (!existsSync(dir)) initCluster(installation, dir, cluster.password);

  let ownership = await own(cluster, await freePort());
  const onExit = (): void => askToStop(ownership);
  process.once("exit", onExit);
  const supervisor = startLoop("embedded database", 250, log, async () => {
    if (ownership.lost) ownership = await own(cluster, ownership.port);
  });

  return {
    url: urlOf(cluster, ownership.port),
    async stop() {
      await supervisor.stop();
      process.off("exit", onExit);
      if (ownership.lost) return;
      askToStop(ownership);
      for (let waited = 0; readPostmaster(dir) && waited < 60_000; waited += pollMs) await sleep(pollMs);
    },
  };
}
