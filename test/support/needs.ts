import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The full path of the first of these programs that is on PATH. */
export function findProgram(...names) {
  const dirs = (process.env.PATH ?? "").split(delimiter);
  return names.flatMap((name) => dirs.map((dir) => join(dir, name))).find((path) => existsSync(path));
}

/** `describe`, for a suite that needs something a bare clone may lack. It says so and skips; in CI it fails. */
export function describeNeeding(what, present, { failsInCi = true } = {}) {
  // Scripts outside Jest import the modules that call this.
  if (present) return globalThis.describe;
  return (name, suite) => {
    if (process.env.CI && failsInCi) {
      return test(name, () => {
        throw new Error(`CI must provide ${what}`);
      });
    }
    process.stderr.write(`Skipping "${name}": it needs ${what}.\n`);
    return describe.skip(name, suite);
  };
}
