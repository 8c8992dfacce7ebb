import { spawn, spawnSync } from "node:child_process";
import {
  chownSync,
  closeSync,
  existsSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
} from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { basename, dirname, join } from "node:path";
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
  // Debian's build has a compiler, which takes longer than any of these queries.
  jit: "off",
  // Statements and error details quote personal values.
  log_min_messages: "fatal",
  log_min_error_statement: "panic",
  log_error_verbosity: "terse",
  log_checkpoints: "off",
};

/** Makes the cluster beside `dir` and renames it into place, so that an interrupted first start leaves no half of one. */
export function initCluster(installation: Installation, dir: string, password: string): void {
  const temporary = mkdtempSync(`${dir}-new-`);
  function run(program: string, args: (path: string) => string[], input?: string): void {
    const { status, stderr, error } = installation.within(temporary, ["pipe", "pipe", "pipe"], (path, options) =>
      spawnSync(program, args(path), { ...options, input, encoding: "utf8" }),
    );
    if (status !== 0)
      throw new SetupError(`cannot create the embedded database: ${error?.message ?? stderr.split("\n")[0]}`);
  }

  try {
    if (installation.account) chownSync(temporary, installation.account.uid, installation.account.gid);
    const auth = ["--username=consentd", "--auth-host=scram-sha-256", "--auth-local=reject"];
    // Commits wait while a new segment of the log is filled with zeros, so segments are small.
    const format = ["--encoding=UTF8", "--locale=C", "--wal-segsize=1"];
    run(installation.initdb, (path) => ["-D", path, ...format, ...auth]);
    // Through stdin, so that the password is in no argument list or temporary file.
    const statements = `alter role consentd password '${password}'\ncreate database consentd\n`;
    run(installation.postgres, (path) => ["--single", "-D", path, "-c", "exit_on_error=on", "postgres"], statements);
    if (!existsSync(dir)) renameSync(temporary, dir);
  } finally {
    rmSync(temporary, { recursive: true, force: true });
  }
}

/** Removes what a first start left when it was killed. Only the cluster's owner may, since another may be at work. */
export function removeTemporaryClusters(dir: string): void {
  const temporaries = readdirSync(dirname(dir)).filter((name) => name.slice(0, -6) === `${basename(dir)}-new-`);
  for (const name of temporaries) {
    try {
      rmSync(join(dirname(dir), name), { recursive: true, force: true });
    } catch {} // It costs only space, and the next start tries again.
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
  const flags = Object.entries(settings).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
  const log = openSync(`${dir}.log`, "a", 0o600);
  const child = installation.within(dir, ["ignore", log, log], (path, options) =>
    spawn(installation.postgres, ["-D", path, "-p", String(port), ...flags], { ...options, detached: true }),
  );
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
