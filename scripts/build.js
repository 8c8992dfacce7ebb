// Node does not run TypeScript from inside node_modules, so the package ships it compiled.
import { execSync } from "node:child_process";
import { rmSync } from "node:fs";

const root = new URL("../", import.meta.url);
rmSync(new URL("dist", root), { recursive: true, force: true });
execSync("tsc", { cwd: root, stdio: ["ignore", 2, 2] });
