import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, createReadStream, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { freePort } from "../src/store/embedded/cluster.ts";
import { policy } from "./cerbos-probes.ts";
import { openChannel } from "./channel.ts";
import type { Contender } from "./rounds.ts";
import { scratchDir } from "./scratch.ts";
import { cpuMicros } from "./usage.ts";

export const cerbosVersion = "0.51.0";

export interface Cerbos extends Contender {
  stop(): Promise<void>;
}

/** Installs the npm package once, apart from our own dependencies, and returns the program in it. */
async function fetchCerbos(): Promise<string> {
  const dir = join(
    process.env.XDG_CACHE_HOME || join(homedir(), ".cache"),
    "consentd-bench",
    `cerbos-${cerbosVersion}`,
  );
  const name = `cerbos-${process.platform}-${process.arch}`;
  const program = join(dir, "node_modules", "@cerbos", name, name);
  if (!existsSync(program)) {
    mkdirSync(dir, { recursive: true });
    const flags = ["--prefix", dir, "--ignore-scripts", "--no-audit", "--no-fund", "--fetch-retries", "0"];
    await promisify(execFile)("npm", ["install", ...flags, `cerbos@${cerbosVersion}`], { cwd: dir, timeout: 180_000 });
  }
  chmodSync(program, 0o755);
  return program;
}

/** Nothing is on but decisions and their log. */
function settingsOf(dir: string, grpcAddress: string, httpAddress: string): object {
  return {
    server: {
      grpcListenAddr: grpcAddress,
      httpListenAddr: httpAddress,
      metricsEnabled: false,
      apiExplorerEnabled: false,
      // At a fixed rate, a stall must delay calls and not refuse them.
      advanced: { grpc: { maxConcurrentStreams: 100_000 } },
    },
    storage: { driver: "disk", disk: { directory: join(dir, "policies"), watchForChanges: false } },
    audit: {
      enabled: true,
      accessLogsEnabled: false,
      decisionLogsEnabled: true,
      backend: "file",
      file: { path: join(dir, "decisions.log") },
    },
    telemetry: { disabled: true },
  };
}

async function countLines(path: string): Promise<number> {
  let lines = 0;
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 20 }) as AsyncIterable<Buffer>) {
    for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++;
  }
  return lines;
}

/** Undefined, with a word of why, if Cerbos cannot be fetched. */
export async function startCerbos(): Promise<Cerbos | undefined> {
  const program = await fetchCerbos().catch((error: Error) => {
    const why = error.message.split("\n").slice(0, 2).join(": ");
    console.log(`Cerbos ${cerbosVersion} could not be fetched, so consentd is measured alone (${why})`);
  });
  if (!program) return undefined;

  const dir = scratchDir();
  const [address, httpAddress] = (await Promise.all([freePort(), freePort()])).map((port) => `127.0.0.1:${port}`);
  if (!address || !httpAddress) throw new Error("no port is free");
  mkdirSync(join(dir, "policies"));
  writeFileSync(join(dir, "policies", "individual.json"), JSON.stringify(policy));
  writeFileSync(join(dir, "settings.yaml"), JSON.stringify(settingsOf(dir, address, httpAddress)));
  const child = spawn(program, ["server", "--config", join(dir, "settings.yaml"), "--log-level", "error"], {
    env: { HOME: dir, CERBOS_NO_TELEMETRY: "1" },
    stdio: ["ignore", "inherit", "inherit"],
  });
  const exited = once(child, "exit");
  process.once("exit", () => child.kill());

  const giveUp = Date.now() + 60_000;
  while (!(await fetch(`http://${httpAddress}/_cerbos/health`).catch(() => undefined))?.ok) {
    if (child.exitCode !== null || Date.now() > giveUp) throw new Error("Cerbos did not start");
    await sleep(100);
  }

  let answered = 0;
  return {
    name: "Cerbos",
    open: (path) => openChannel({ address, path, headers: {} }),
    cpu: async () => ({ server: cpuMicros(child.pid ?? 0), postgres: 0 }),
    catchUp: async () => 0,
    async account(calls) {
      answered += calls;
    },
    async stop() {
      if (child.kill()) await exited;
      // With no calls there is no log, and that error would hide the one that ended the run.
      if (answered === 0) return;
      const logged = await countLines(join(dir, "decisions.log"));
      console.log(`Cerbos's decision log has ${logged} entries for ${answered} calls`);
    },
  };
}
