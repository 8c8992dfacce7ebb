import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { checkout } from "../support/cli.ts";

const read = (path) => readFileSync(join(checkout, path), "utf8");

/** The releases in which Node added an export, as [major, minor], from its first declaration in Node's types. */
function addedIn(module, name) {
  const declaration = `@since (.*)\\n(?:(?!\\*/)[^])*\\*/\\s*(?:export )?(?:function|class|const) ${name}\\b`;
  const since = new RegExp(declaration).exec(read(`node_modules/@types/node/${module}.d.ts`))?.[1] ?? "";
  return [...since.matchAll(/(\d+)\.(\d+)/g)].map(([, major, minor]) => [Number(major), Number(minor)]);
}

/** Whether both 22.18 and 24.0 have it: the oldest of each line that bin/consentd.js runs under. */
function isEverywhere(module, name) {
  const releases = addedIn(module, name);
  const isIn22 = releases.some(([major, minor]) => major < 22 || (major === 22 && minor <= 18));
  const isIn24 = releases.every(([major, minor]) => major < 24 || (major === 24 && minor === 0));
  return releases.length === 0 || (isIn22 && isIn24);
}

test("the source imports nothing that is newer than the oldest Node it runs under", () => {
  const imports = globSync("{bin,scripts,src}/**/*.{js,ts}", { cwd: checkout }).flatMap((file) =>
    [...read(file).matchAll(/^import \{([^}]*)\} from "node:(.+)"/gm)].flatMap(([, names, module]) =>
      names.split(",").flatMap((name) => (/^\s*(type |$)/.test(name) ? [] : [[module, /\w+/.exec(name)[0], file]])),
    ),
  );
  expect(imports.length).toBeGreaterThan(50);
  expect(isEverywhere("tls", "setDefaultCACertificates")).toBe(false);
  expect(imports.filter(([module, name]) => !isEverywhere(module, name))).toEqual([]);
});
