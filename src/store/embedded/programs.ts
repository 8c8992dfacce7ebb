import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { delimiter, dirname, isAbsolute, join } from "node:path";

export interface Account {
  uid: number;
  gid: number;
}

/** One build of PostgreSQL, which is known to run. */
export interface Programs {
  folder: string;
  initdb: string;
  postgres: string;
  /** Such as 15.18 or 19beta1. */
  version: string;
  major: number;
}

/** A folder whose programs cannot be used. `problem` goes on from its name. */
export interface Unusable {
  folder: string;
  problem: string;
}

const suffix = process.platform === "win32" ? ".exe" : "";

/** None of consentd's secrets, and none of the PG variables that are meant for another server. */
export function programEnv(): NodeJS.ProcessEnv {
  return { PATH: process.env.PATH, SystemRoot: process.env.SystemRoot, LC_ALL: "C" };
}

/** Where the server in `folder` really is, since a link on PATH may have no initdb beside it. */
export function serverFolder(folder: string): string | undefined {
  try {
    return dirname(realpathSync(join(folder, `postgres${suffix}`)));
  } catch {
    return undefined;
  }
}

/** PATH, and then Debian's folders, which are not on it. A relative entry would let the working folder choose. */
export function usualFolders(path = process.env.PATH ?? "", debian = "/usr/lib/postgresql"): string[] {
  let majors: string[] = [];
  try {
    majors = readdirSync(debian);
  } catch {}
  return [...path.split(delimiter).filter(isAbsolute), ...majors.map((major) => join(debian, major, "bin"))];
}

/** Asks the server its version as the account that will run it, which also shows that the account can. */
export function inspect(folder: string, account: Account | undefined): Programs | Unusable {
  const [initdb, postgres] = [join(folder, `initdb${suffix}`), join(folder, `postgres${suffix}`)];
  if (!existsSync(initdb)) return { folder, problem: "has no initdb" };
  const { status, stdout, error } = spawnSync(postgres, ["--version"], {
    ...account,
    env: programEnv(),
    cwd: "/",
    encoding: "utf8",
    timeout: 30_000,
    killSignal: "SIGKILL",
  });
  if (account && (error as NodeJS.ErrnoException | undefined)?.code === "EACCES") {
    return { folder, problem: `is closed to user ${account.uid}, as whom root runs PostgreSQL` };
  }
  const [, version, major] = (status === 0 && /\(PostgreSQL\) ((\d+)[\w.]*)/.exec(stdout)) || [];
  if (!version) return { folder, problem: "has a postgres that does not run" };
  return { folder, initdb, postgres, version, major: Number(major) };
}
