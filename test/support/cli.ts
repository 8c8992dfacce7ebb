import { spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const checkout = fileURLToPath(new URL("../../", import.meta.url));

/** A folder that is removed when the run ends. */
export function scratchDir() {
  return mkdtempSync(join(process.env.TEST_ROOT, "dir-"));
}

/** Starts a program and gathers what it prints. Of the developer's own settings, only the choice of PostgreSQL reaches it. */
export function launch(program, args, { env = {}, cwd = process.env.TEST_ROOT } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^CONSENTD_(?!POSTGRES_BIN$)/.test(name));
  const child = spawn(program, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), NODE_COMPILE_CACHE: join(process.env.TEST_ROOT, "cache"), ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  const exited = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (status) => resolve({ status, ...output }));
  });
  return { child, output, exited };
}

/** Runs the bundled command. With `fromSource`, or outside Jest, which makes the bundle, it runs the launcher itself. */
export function launchConsentd(args, { fromSource = false, root = checkout, ...options } = {}) {
  const command = (!fromSource && process.env.TEST_COMMAND) || join(root, "bin/consentd.js");
  return launch(process.execPath, [command, ...args], options);
}

/** Runs `consentd ARGS` to its end: `{ status, stdout, stderr }`. */
export function runConsentd(args, options = {}) {
  return launchConsentd(args, options).exited;
}
