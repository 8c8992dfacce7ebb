#!/usr/bin/env node
// Starts consentd under a Node that is new enough: the system's, or else the one that npm installed beside it.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const source = new URL("../src/cli/main.ts", import.meta.url);
const main = existsSync(source) ? source : new URL("../dist/src/cli/main.js", import.meta.url);

function bundledNode() {
  try {
    const require = createRequire(import.meta.url);
    const manifest = require.resolve("node/package.json");
    const binary = join(dirname(manifest), require(manifest).bin.node);
    return existsSync(binary) ? binary : undefined;
  } catch {
    return undefined;
  }
}

function handOver(node) {
  // The channel carries nothing: its closing tells a server that this process was killed.
  const stdio = ["inherit", "inherit", "inherit", "ipc"];
  const child = spawn(node, [fileURLToPath(main), ...process.argv.slice(2)], { stdio });
  child.on("error", (error) => {
    console.error(`consentd: cannot run ${node} (${error.code}); use Node 22.18 or later`);
    process.exit(1);
  });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
  child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
}

const [major, minor] = process.versions.node.split(".").map(Number);
if (major >= 24 || (major === 22 && minor >= 18)) {
  await import(main);
} else {
  const node = bundledNode();
  if (!node) {
    console.error(
      `consentd: Node ${process.versions.node} is too old and no newer one was installed; use 22.18 or later`,
    );
    process.exit(1);
  }
  handOver(node);
}
