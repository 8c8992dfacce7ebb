import { execFileSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, initCluster, readPostmaster, spawnPostmaster } from "../../src/store/embedded/cluster.ts";
import { findInstallation } from "../../src/store/embedded/installation.ts";
import { scratchDir } from "../support/cli.ts";
import { query } from "../support/database.ts";
import { eventually } from "../support/wait.ts";

function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch {} // It had already ended.
}

/** Makes `dir` a copy of the primary's files that will stream from `link`. The primary stops for that moment. */
async function copyAsStandby(primary, link, dir) {
  await primary.stop();
  execFileSync("cp", ["-a", primary.dir, dir]);
  await primary.start();
  writeFileSync(join(dir, "standby.signal"), "");
  appendFileSync(join(dir, "postgresql.auto.conf"), `primary_conninfo = '${link.url}'\n`);
}

/**
 * A PostgreSQL that nothing else uses and nothing restarts, with the product's settings and fsync on. With `primary`,
 * it is a streaming replica of that, which it reaches through `link`.
 */
export async function startPostgres({ primary = undefined, link = undefined } = {}) {
  const [dir, port] = [join(scratchDir(), "postgres"), await freePort()];
  const password = primary ? new URL(primary.url).password : randomUUID();
  const url = `postgres://consentd:${password}@127.0.0.1:${port}/consentd`;
  if (primary) await copyAsStandby(primary, link, dir);
  const installation = await findInstallation(dir, process.env.CONSENTD_POSTGRES_BIN);
  if (!primary) initCluster(installation, dir, password);
  let postmaster: { exited(): boolean } | undefined;

  const isUp = () => postmaster?.exited() === false;
  const whenDown = () =>
    eventually(() => {
      if (isUp()) throw new Error("PostgreSQL did not stop");
    }, 60_000);

  const postgres = {
    url,
    dir,
    startTime: async () => (await query(url, "select pg_postmaster_start_time()::text as time"))[0].time,
    start: () =>
      eventually(() => {
        // What is left of a killed server blocks a new one for a moment.
        if (!isUp()) postmaster = spawnPostmaster(installation, dir, port);
        return postgres.startTime();
      }, 60_000),
    /** A fast shutdown, as for an upgrade. */
    async stop() {
      if (isUp()) signal(readPostmaster(dir).pid, "SIGINT");
      await whenDown();
    },
    /** Every process at once, so that what was only in memory is lost. */
    async kill() {
      const others = await query(url, "select pid from pg_stat_activity where pid <> pg_backend_pid()");
      for (const { pid } of [readPostmaster(dir), ...others]) signal(pid, "SIGKILL");
      await whenDown();
    },
    async close() {
      await postgres.stop();
      installation.release();
    },
  };
  await postgres.start();
  return postgres;
}
