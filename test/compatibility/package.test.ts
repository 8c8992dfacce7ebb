import { readFileSync } from "node:fs";
import { build } from "esbuild";
import { checkout } from "../support/cli.ts";

test("the command and the client library import only what an installed package has", async () => {
  const { metafile } = await build({
    absWorkingDir: checkout,
    entryPoints: ["src/cli/main.ts", "src/client/index.ts"],
    outdir: "unused",
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    write: false,
    metafile: true,
  });
  const imported = Object.values(metafile.outputs)
    .flatMap(({ imports }) => imports.map(({ path }) => /^(@[^/]+\/)?[^/]+/.exec(path)[0]))
    .filter((name) => !name.startsWith("node:"));
  const { dependencies } = JSON.parse(readFileSync(`${checkout}package.json`, "utf8"));
  // Only a checkout bundles the web apps; the package has them built.
  expect([...new Set(imported)].filter((name) => !(name in dependencies)).sort()).toEqual(["esbuild"]);
});
