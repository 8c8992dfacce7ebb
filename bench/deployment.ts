import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import pg from "pg";
import type { ClientCredentials } from "../src/catalog/first-start.ts";
import { createLogger } from "../src/common/log.ts";
import { freePort, readPostmaster } from "../src/store/embedded/cluster.ts";
import { startEmbeddedPostgres } from "../src/store/embedded/server.ts";
import type { ProfilerOrder } from "./profiler.ts";
import { scratchDir } from "./scratch.ts";
import { memoryOf } from "./usage.ts";

export interface BenchNode {
  grpcAddress: string;
  httpUrl: string;
  pid: number;
  residentMb(): number;
  /** Only for a node that was started as `profiled`. */
  tellProfiler(order: ProfilerOrder): Promise<void>;
  stop(): Promise<unknown>;
}

/** The embedded PostgreSQL with its usual settings, and real server processes on it. */
export interface Deployment {
  sql: pg.Client;
  databaseUrl: string;
  postgresPids(): Promise<number[]>;
  startNode(flags?: string[], options?: { profiled: boolean }): Promise<BenchNode>;
  /** Returns its URL, or undefined if `redis-server` is not installed. */
  startRedis(): Promise<string | undefined>;
  /** There once a node has started. */
  admin(): ClientCredentials;
  stop(): Promise<void>;
}

export const launcher = fileURLToPath(new URL("../bin/consentd.js", import.meta.url));
const profiler = new URL("profiler.ts", import.meta.url).href;

export async function startDeployment(dir: string = scratchDir()): Promise<Deployment> {
  const postgresBin = process.env.CONSENTD_POSTGRES_BIN || undefined;
  const postgres = await startEmbeddedPostgres({ dataDir: dir, postgresBin }, createLogger("error"));
  const sql = new pg.Client(postgres.url);
  await sql.connect();
  console.log(`On PostgreSQL ${(await sql.query("show server_version")).rows[0].server_version}`);
  const stops: (() => Promise<unknown>)[] = [];

  async function startNode(flags: string[] = [], { profiled } = { profiled: false }): Promise<BenchNode> {
    const places = ["--data-dir", dir, "--database-url", postgres.url, "--grpc-port", "0", "--http-port", "0"];
    const args = [...(profiled ? ["--import", profiler] : []), launcher, "serve", ...places, "--log-level", "warn"];
    // A server stops when its channel closes, so it cannot outlive this process.
    const child = spawn(process.execPath, [...args, ...flags], { stdio: ["ignore", "pipe", "inherit", "ipc"] });
    const exited = once(child, "exit");
    const stop = (): Promise<unknown> => (child.kill() ? exited : Promise.resolve());
    stops.push(stop);
    const [banner] = await Promise.race([once(child.stdout as Readable, "data"), exited]);
    const [, grpcAddress, httpUrl] = /gRPC +(\S+)\n +HTTP +(\S+)/.exec(String(banner)) ?? [];
    const { pid } = child;
    if (!grpcAddress || !httpUrl || !pid) throw new Error("consentd did not start");
    async function tellProfiler(order: ProfilerOrder): Promise<void> {
      child.send(order);
      await once(child, "message");
    }
    return { grpcAddress, httpUrl, pid, residentMb: () => memoryOf(pid).nowMb, tellProfiler, stop };
  }

  async function postgresPids(): Promise<number[]> {
    const { rows } = await sql.query<{ pid: number }>("select pid from pg_stat_activity");
    return [readPostmaster(join(dir, "postgres")), ...rows].flatMap((one) => one?.pid ?? []);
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
    databaseUrl: postgres.url,
    postgresPids,
    startNode,
    startRedis,
    admin: () => JSON.parse(readFileSync(join(dir, "admin.json"), "utf8")),
    async stop() {
      await sql.end();
      for (const stop of stops.toReversed()) await stop();
      await postgres.stop();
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
