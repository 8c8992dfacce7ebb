import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import pg from "pg";
import type { ClientCredentials } from "../src/catalog/first-start.ts";
import { createLogger } from "../src/common/log.ts";
import { startEmbeddedPostgres } from "../src/store/embedded/server.ts";

export interface BenchNode {
  grpcAddress: string;
  httpUrl: string;
  residentMb(): number;
}

/** The embedded PostgreSQL with its usual settings, and real server processes on it. */
export interface Deployment {
  sql: pg.Client;
  startNode(flags?: string[]): Promise<BenchNode>;
  /** Returns its URL, or undefined if `redis-server` is not installed. */
  startRedis(): Promise<string | undefined>;
  /** There once a node has started. */
  admin(): ClientCredentials;
  stop(): Promise<void>;
}

export const launcher = fileURLToPath(new URL("../bin/consentd.js", import.meta.url));

async function freePort(): Promise<number> {
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

export async function startDeployment(): Promise<Deployment> {
  const dir = mkdtempSync(join(tmpdir(), "consentd-bench-"));
  const postgres = await startEmbeddedPostgres(dir, createLogger("error"));
  const sql = new pg.Client(postgres.url);
  await sql.connect();
  const stops: (() => Promise<unknown>)[] = [];

  async function startNode(flags: string[] = []): Promise<BenchNode> {
    const places = ["--data-dir", dir, "--database-url", postgres.url, "--grpc-port", "0", "--http-port", "0"];
    const child = spawn(process.execPath, [launcher, "serve", ...places, "--log-level", "warn", ...flags], {
      stdio: ["ignore", "pipe", "inherit"],
    });
    const exited = once(child, "exit");
    process.once("exit", () => child.kill());
    stops.push(() => (child.kill() ? exited : Promise.resolve()));
    const [banner] = await Promise.race([once(child.stdout, "data"), exited]);
    const [, grpcAddress, httpUrl] = /gRPC +(\S+)\n +HTTP +(\S+)/.exec(String(banner)) ?? [];
    if (!grpcAddress || !httpUrl) throw new Error("consentd did not start");
    const residentMb = (): number => Number(execFileSync("ps", ["-o", "rss=", "-p", String(child.pid)])) / 1024;
    return { grpcAddress, httpUrl, residentMb };
  }

  async function startRedis(): Promise<string | undefined> {
    const port = await freePort();
    const flags = ["--bind", "127.0.0.1", "--port", String(port), "--save", ""];
    const child = spawn("redis-server", flags, { cwd: dir, stdio: ["ignore", "pipe", "inherit"] });
    if (
      await once(child, "spawn").then(
        () => false,
        () => true,
      )
    )
      return undefined;
    const exited = once(child, "exit");
    process.once("exit", () => child.kill());
    stops.push(() => (child.kill() ? exited : Promise.resolve()));
    for await (const line of createInterface(child.stdout)) {
      if (/ready to accept/i.test(line)) return `redis://127.0.0.1:${port}`;
    }
    throw new Error("redis-server did not start");
  }

  return {
    sql,
    startNode,
    startRedis,
    admin: () => JSON.parse(readFileSync(join(dir, "admin.json"), "utf8")),
    async stop() {
      await sql.end();
      for (const stop of stops.toReversed()) await stop();
      await postgres.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

export async function tokenFor({ httpUrl }: BenchNode, { clientId, clientSecret }: ClientCredentials): Promise<string> {
  const response = await fetch(`${httpUrl}/oauth/token`, {
    method: "POST",
    headers: { authorization: `Basic ${btoa(`${clientId}:${clientSecret}`)}` },
    body: new URLSearchParams({ grant_type: "client_credentials" }),
  });
  return ((await response.json()) as { access_token: string }).access_token;
}

/** One call in Connect's JSON, for setting things up. */
export async function rpc<Reply>(
  { httpUrl }: BenchNode,
  token: string,
  method: string,
  request: object,
): Promise<Reply> {
  const response = await fetch(`${httpUrl}/consentd.v1.${method}`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify(request),
  });
  if (!response.ok) throw new Error(`${method} failed: ${await response.text()}`);
  return (await response.json()) as Reply;
}
