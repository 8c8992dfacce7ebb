import { createApi } from "../support/api.ts";
import { scratchDir } from "../support/cli.ts";
import { startProxy } from "../support/proxy.ts";
import { startRedis } from "../support/redis.ts";
import { startServer } from "../support/server.ts";
import { createTransport } from "../support/transports.ts";
import { startPostgres } from "./postgres.ts";

/** The way from clients to one process, through a proxy for each of its ports. */
async function openFront(server) {
  const [grpc, http] = await Promise.all([`tcp://${server.grpcAddress}`, server.httpUrl].map(startProxy));
  const addresses = { grpcAddress: new URL(grpc.url).host, httpUrl: new URL(http.url).origin };
  const transports = { grpc: createTransport("grpc", addresses), connect: createTransport("connect", addresses) };
  const apis = new Map();
  const both = (action) => () => Promise.all([grpc, http].map((proxy) => proxy[action]()));
  return {
    url: addresses.httpUrl,
    stall: both("stall"),
    cut: both("cut"),
    down: both("down"),
    resume: both("resume"),
    as(token, protocol) {
      if (!apis.has(protocol + token)) apis.set(protocol + token, createApi(transports[protocol], token));
      return apis.get(protocol + token);
    },
    close() {
      transports.grpc.close();
      return both("close")();
    },
  };
}

/** A node that can be killed and started again. Each of its links has a proxy of its own. */
async function createNode(name, postgres, redis) {
  const [toDatabase, toRedis] = await Promise.all([postgres.url, redis.url].map(startProxy));
  const outputs = [];
  const node = {
    name,
    toDatabase,
    toRedis,
    dataDir: scratchDir(),
    server: undefined,
    front: undefined,
    log: () => outputs.flatMap(({ stderr }) => stderr.split("\n")),
    async start() {
      node.server = await startServer({
        dataDir: node.dataDir,
        databaseUrl: toDatabase.url,
        env: { CONSENTD_REDIS_URL: toRedis.url },
      });
      outputs.push(node.server.output);
      const old = node.front;
      node.front = await openFront(node.server);
      await old?.close();
    },
    /** Whether it was the signal that ended it. */
    async kill() {
      const { status } = await node.server.halt("SIGKILL");
      await node.front.down();
      return status === null;
    },
    async close() {
      await node.server?.halt("SIGKILL");
      await Promise.all([node.front, toDatabase, toRedis].map((link) => link?.close()));
    },
  };
  return node;
}

/** Two real nodes on one PostgreSQL and one Redis, all on loopback and started here. The caller closes it. */
export async function startDeployment() {
  const closers = [];
  async function close() {
    for (const closeOne of closers.splice(0).reverse()) await closeOne();
  }
  try {
    const postgres = await startPostgres();
    closers.push(postgres.close);
    const redis = await startRedis();
    closers.push(redis.kill);
    const nodes = await Promise.all(["a", "b"].map((name) => createNode(name, postgres, redis)));
    closers.push(...nodes.map((node) => node.close));
    const failed = (await Promise.allSettled(nodes.map((node) => node.start()))).find(({ reason }) => reason);
    if (failed) throw failed.reason;
    const { admin, adminCredentials } = nodes.find(({ server }) => server.admin).server;
    return { postgres, redis, nodes, adminToken: admin.token, adminCredentials, closers, close };
  } catch (error) {
    await close();
    throw error;
  }
}
