// Node does not run TypeScript from inside node_modules, so the package ships it compiled.
import { execSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";

const root = new URL("../", import.meta.url);
const run = (command) => execSync(command, { cwd: root, stdio: ["ignore", 2, 2] });

if (existsSync(new URL("node_modules/typescript", root))) {
  rmSync(new URL("dist", root), { recursive: true, force: true });
  run("tsc");
  const { bundleApp, webApps } = await import("../dist/src/http/web/bundle.js");
  mkdirSync(new URL("dist/web", root));
  for (const app of webApps) {
    const { script, style } = await bundleApp(root, app);
    writeFileSync(new URL(`dist/web/${app}.js`, root), script);
    writeFileSync(new URL(`dist/web/${app}.css`, root), style);
  }
} else if (process.env.npm_command !== "ci") {
  // As for `npm pack` in a fresh clone. Installing runs this script again, with the compiler in place.
  // After `npm ci --omit=dev` there is nothing to do, because a checkout runs from its source.
  run("node scripts/install-if-needed.js");
}
