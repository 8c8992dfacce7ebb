import { spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const checkout = fileURLToPath(new URL("../../", import.meta.url));

/** A folder that is removed when the run ends. */
export function scratchDir() {
  return mkdtempSync(join(process.env.TEST_ROOT, "dir-"));
}

/** Starts a program and gathers what it prints. Settings in the developer's own environment do not reach it. */
export function launch(program, args, { env = {}, cwd = process.env.TEST_ROOT } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("CONSENTD_"));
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

/** Runs the bundled command, or with `fromSource` the launcher itself, as a checkout's user does. */
export function launchConsentd(args, { fromSource = false, ...options } = {}) {
  const command = fromSource ? join(checkout, "bin/consentd.js") : process.env.TEST_COMMAND;
  return launch(process.execPath, [command, ...args], options);
}

/** Runs `consentd ARGS` to its end: `{ status, stdout, stderr }`. */
export function runConsentd(args, options = {}) {
  return launchConsentd(args, options).exited;
}
