// Runs before `npm start` and `npm test`, under the system's Node, so that a fresh clone needs no separate step.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const root = new URL("../", import.meta.url);
const readJson = (path) => JSON.parse(readFileSync(new URL(path, root), "utf8"));

function isInstalled([name, version]) {
  const manifest = `node_modules/${name}/package.json`;
  return existsSync(new URL(manifest, root)) && readJson(manifest).version === version;
}

const { dependencies, devDependencies } = readJson("package.json");
if (!Object.entries({ ...dependencies, ...devDependencies }).every(isInstalled)) {
  console.error("Installing dependencies...");
  // npm's output goes to stderr, so that stdout holds only what the command itself prints.
  const { status } = spawnSync(
    "npm ci --global=false --dry-run=false --include=dev --include=optional --no-audit --no-fund --loglevel=error",
    {
      cwd: root,
      shell: true,
      stdio: ["ignore", 2, 2],
    },
  );
  process.exit(status ?? 1);
}
