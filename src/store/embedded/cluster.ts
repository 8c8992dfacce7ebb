import { spawn, spawnSync } from "node:child_process";
import { chownSync, closeSync, existsSync, mkdtempSync, openSync, readFileSync, renameSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { SetupError } from "../../common/errors.ts";
import type { Installation } from "./installation.ts";

const settings = {
  listen_addresses: "127.0.0.1",
  unix_socket_directories: "",
  max_connections: "200",
  shared_buffers: "256MB",
  max_wal_size: "2GB",
  max_parallel_workers_per_gather: "0",
  random_page_cost: "1.1",
  // Statements and error details quote personal values.
  log_min_messages: "fatal",
  log_min_error_statement: "panic",
  log_error_verbosity: "terse",
  log_checkpoints: "off",
};

/** Makes the cluster beside `dir` and renames it into place, so that an interrupted first start leaves no half of one. */
export function initCluster(installation: Installation, dir: string, password: string): void {
  const draft = mkdtempSync(`${dir}-new-`);
  const { path, options } = installation.within(draft);
  function run(program: string, args: string[], input?: string): void {
    const { status, stderr, error } = spawnSync(program, args, { ...options, input, encoding: "utf8" });
    if (status !== 0)
      throw new SetupError(`cannot create the embedded database: ${error?.message ?? stderr.split("\n")[0]}`);
  }

  try {
    if (installation.account) chownSync(draft, installation.account.uid, installation.account.gid);
    const auth = ["--username=consentd", "--auth-host=scram-sha-256", "--auth-local=reject"];
    run(installation.initdb, ["-D", path, "--encoding=UTF8", "--locale=C", ...auth]);
    // Through stdin, so that the password is in no argument list or temporary file.
    const statements = `alter role consentd password '${password}'\ncreate database consentd\n`;
    run(installation.postgres, ["--single", "-D", path, "-c", "exit_on_error=on", "postgres"], statements);
    if (!existsSync(dir)) renameSync(draft, dir);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}

/** What the cluster's lock file says. It may have outlived the server. */
export function readPostmaster(dir: string): { pid: number; port: number } | undefined {
  try {
    const lines = readFileSync(join(dir, "postmaster.pid"), "utf8").split("\n");
    return Number(lines[3]) > 0 ? { pid: Number(lines[0]), port: Number(lines[3]) } : undefined;
  } catch {
    return undefined;
  }
}

export function freePort(): Promise<number> {
  return new Promise((resolve, reject) => {
    const probe = createServer().on("error", reject);
    probe.listen(0, "127.0.0.1", () => {
      const { port } = probe.address() as AddressInfo;
      probe.close(() => resolve(port));
    });
  });
}

/** Starts the server in a process group of its own, so that Ctrl-C lets consentd finish its calls first. */
export function spawnPostmaster(installation: Installation, dir: string, port: number): { exited(): boolean } {
  const { path, options } = installation.within(dir);
  const flags = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
  const log = openSync(`${dir}.log`, "a", 0o600);
  const child = spawn(installation.postgres, ["-D", path, "-p", String(port), ...flags], {
    ...options,
    detached: true,
    stdio: ["ignore", log, log],
  });
  closeSync(log);
  let exited = false;
  for (const event of ["exit", "error"]) {
    child.on(event, () => {
      exited = true;
    });
  }
  child.unref();
  return { exited: () => exited };
}
