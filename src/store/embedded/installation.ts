import { execFileSync, type SpawnOptions } from "node:child_process";
import { closeSync, openSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { SetupError } from "../../common/errors.ts";
import { readPrivate } from "../data-dir.ts";
import { oldestPostgres } from "../oldest-postgres.ts";
import { type Choice, choosePrograms } from "./choice.ts";
import { findPackaged } from "./packaged.ts";
import { type Account, programEnv, usualFolders } from "./programs.ts";

/** PostgreSQL's programs, and a way to run them that works for root too. */
export interface Installation extends Choice {
  /** Whom they run as. Undefined means the present user. */
  account: Account | undefined;
  /** Gives `start` the options for a program that works in `dir`, and the name by which it can reach that directory. */
  within<T>(dir: string, stdio: Stdio, start: Start<T>): T;
}

type Stream = "pipe" | "ignore" | number;
type Stdio = [Stream, Stream, Stream];
type Start<T> = (path: string, options: SpawnOptions) => T;

function within<T>(account: Account | undefined, dir: string, stdio: Stdio, start: Start<T>): T {
  const options = { ...account, env: programEnv(), cwd: "/", stdio };
  if (!account || process.platform !== "linux") return start(resolve(dir), options);
  // The account cannot reach the data by name, so it is handed the open directory, and /proc leads straight there.
  // The working directory would not do: PostgreSQL 15 leaves that, and goes back by name.
  const opened = openSync(dir, "r");
  try {
    return start(`/proc/self/fd/${stdio.length}`, { ...options, stdio: [...stdio, opened] });
  } finally {
    closeSync(opened);
  }
}

function readMajorVersion(dir: string): number {
  const file = join(dir, "PG_VERSION");
  const major = Number(readPrivate(file));
  if (Number.isInteger(major) && major >= oldestPostgres) return major;
  throw new SetupError(`${file} does not name PostgreSQL ${oldestPostgres} or later; put it back from a copy`);
}

/** PostgreSQL refuses to run as root. An account that is already there leaves the system as it was. */
function unprivilegedAccount(): Account {
  for (const name of ["postgres", "nobody"]) {
    try {
      const id = (flag: string): number => Number(execFileSync("id", [flag, name], { stdio: "pipe" }));
      return { uid: id("-u"), gid: id("-g") };
    } catch {}
  }
  throw new SetupError(
    "PostgreSQL cannot run as root, and there is no postgres or nobody account; run as another user",
  );
}

/** Programs that can open the cluster in `dir`, or make one if it is not there. `named` is `--postgres-bin`. */
export async function findInstallation(dir: string, named: string | undefined): Promise<Installation> {
  const existing = statSync(dir, { throwIfNoEntry: false });
  const owner = existing?.uid ? { uid: existing.uid, gid: existing.gid } : undefined;
  const account = process.getuid?.() === 0 ? (owner ?? unprivilegedAccount()) : undefined;
  const cluster = existing && { dir, major: readMajorVersion(dir) };
  return {
    ...(await choosePrograms({ cluster, named, folders: usualFolders(), lastResort: findPackaged, account })),
    account,
    within: (...args) => within(account, ...args),
  };
}
