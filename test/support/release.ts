import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkout, scratchDir } from "./cli.ts";

export const release = "0b5442877d81";
const git = (...args) => spawnSync("git", args, { cwd: checkout, encoding: "utf8" });
export const hasRelease = git("cat-file", "-e", `${release}^{tree}`).status === 0;
/** Many CI services clone only the last commit, and no install step can make up for that. */
export const isShallow = git("rev-parse", "--is-shallow-repository").stdout?.trim() === "true";

/** The release's own code, on today's packages. */
export function checkOutRelease() {
  const root = scratchDir();
  const archive = join(root, "release.tar");
  execFileSync("git", ["archive", "-o", archive, release, "bin", "gen", "src", "package.json"], { cwd: checkout });
  execFileSync("tar", ["-xf", archive], { cwd: root });
  symlinkSync(join(checkout, "node_modules"), join(root, "node_modules"), "junction");
  // It imports one package that is no longer installed, to write CSV, which nothing here asks for.
  const csv = join(root, "src/node_modules/csv-stringify");
  mkdirSync(csv, { recursive: true });
  writeFileSync(join(csv, "package.json"), '{"exports":{"./sync":"./sync.mjs"}}');
  writeFileSync(join(csv, "sync.mjs"), "export const stringify = undefined;");
  return root;
}
