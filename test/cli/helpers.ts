import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { launchConsentd, scratchDir } from "../support/cli.ts";

/** Launches `serve` on free ports with a new data directory, all set by variables so that flags can override them. */
export function launchServe(args = [], env = {}) {
  const defaults = { CONSENTD_DATA_DIR: scratchDir(), CONSENTD_GRPC_PORT: "0", CONSENTD_HTTP_PORT: "0" };
  return launchConsentd(["serve", ...args], { env: { ...defaults, ...env } });
}

/** The one line with which `serve` refuses to start. A server that starts after all is stopped, and fails the test. */
export async function refusal(args = [], env = {}) {
  const { child, exited } = launchServe(args, env);
  child.stdout.once("data", () => child.kill());
  const result = await exited;
  expect(result).toEqual({ status: 1, stdout: "", stderr: expect.stringMatching(/^consentd: [^\n]+\n$/) });
  return result.stderr;
}

/** Holds a free loopback port until `release`. */
export async function holdPort() {
  const holder = createServer().listen(0, "127.0.0.1");
  await once(holder, "listening");
  return { port: holder.address().port, release: () => new Promise((closed) => holder.close(closed)) };
}

export function postgresPid(dataDir) {
  return Number(readFileSync(join(dataDir, "postgres/postmaster.pid"), "utf8").split("\n")[0]);
}

/** False too for a process that has ended but is not yet reaped, as an orphan in a container may never be. */
export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
