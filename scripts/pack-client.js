// Builds `@consentd/client` from src/client, and leaves its tarball in the folder where npm was run.
import { execFileSync, execSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("../", import.meta.url));
const destination = process.env.INIT_CWD ?? process.cwd();
const server = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const dependencies = ["@bufbuild/protobuf", "@connectrpc/connect", "@connectrpc/connect-web", "lru-cache"];
const library = server.exports["./client"];

const manifest = {
  name: "@consentd/client",
  version: server.version,
  description: "The client library of consentd: typed clients, a decision cache, and guards for routes and RPCs.",
  type: "module",
  engines: { node: ">=20" },
  sideEffects: false,
  main: library.default,
  types: library.types,
  exports: {
    ".": library,
    ...Object.fromEntries(Object.entries(server.exports).filter(([path]) => path.startsWith("./gen/"))),
    "./package.json": "./package.json",
  },
  dependencies: Object.fromEntries(dependencies.map((name) => [name, server.dependencies[name]])),
};

const folder = mkdtempSync(join(tmpdir(), "consentd-client-"));
try {
  const tsc = join(root, "node_modules/typescript/bin/tsc");
  const options = ["--project", join(root, "scripts/tsconfig.client.json"), "--outDir", join(folder, "dist")];
  execFileSync(process.execPath, [tsc, ...options], { stdio: ["ignore", 2, 2] });
  writeFileSync(join(folder, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  cpSync(join(root, "src/client/README.md"), join(folder, "README.md"));
  const packed = execSync("npm pack . --loglevel=error --json=false --dry-run=false --pack-destination .", {
    cwd: folder,
    encoding: "utf8",
  });
  const name = packed.trim().split("\n").at(-1);
  cpSync(join(folder, name), join(destination, name));
  console.log(name);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
