import { once } from "node:events";
import { connect } from "node:net";
import { query } from "../support/database.ts";
import { eventually, sleep } from "../support/wait.ts";

/** Waits for the server at a URL to answer a few bytes, or to hang up on them. */
async function answers(url) {
  const socket = connect({ host: "127.0.0.1", port: Number(new URL(url).port) });
  socket.write("PING\r\n\r\n");
  await once(socket, "readable").finally(() => socket.destroy());
}

/** Silences a link. What it held back is then delivered late, or lost with the connections. */
async function stall(link, { ms, lose }, probe) {
  await link.stall();
  const heard = probe(link.url).catch(() => {});
  const silent = await Promise.race([heard.then(() => false), sleep(ms, true)]);
  if (lose) await link.cut();
  await link.resume();
  return silent;
}

async function restartPostgres(postgres, end, ms) {
  const before = await postgres.startTime();
  await end();
  await sleep(ms);
  return (await postgres.start()) !== before;
}

/**
 * Each fault does its harm, mends it, and says whether it was seen to happen. `longestMs` bounds the harm.
 * The pauses are the input: they are how long the harm lasts.
 */
export const faults = {
  "kill a node": {
    target: "node",
    longestMs: 200,
    async inflict({ node, ms }) {
      const killed = await node.kill();
      await sleep(ms);
      // It refuses to start while another fault keeps the database away.
      await eventually(node.start, 60_000);
      return killed;
    },
  },
  "restart PostgreSQL": {
    target: "database",
    longestMs: 400,
    inflict: ({ postgres, ms }) => restartPostgres(postgres, postgres.stop, ms),
  },
  "kill PostgreSQL": {
    target: "database",
    longestMs: 400,
    inflict: ({ postgres, ms }) => restartPostgres(postgres, postgres.kill, ms),
  },
  "kill Redis": {
    target: "redis",
    longestMs: 800,
    async inflict({ redis, ms }) {
      await redis.kill();
      const gone = await answers(redis.url).then(
        () => false,
        () => true,
      );
      await sleep(ms);
      await redis.start();
      return gone;
    },
  },
  // Long enough, at times, to outlast a decision's deadline and the timeout of a transaction that holds the head.
  "stall a node's database": {
    target: "database",
    longestMs: 3500,
    inflict: (step) => stall(step.node.toDatabase, step, (url) => query(url, "select")),
  },
  "stall a node's Redis": {
    target: "redis",
    longestMs: 800,
    inflict: (step) => stall(step.node.toRedis, step, answers),
  },
  "stall a node's clients": {
    target: "node",
    longestMs: 800,
    inflict: (step) => stall(step.node.front, step, answers),
  },
};

/** Groups of faults that strike together. Every round has each kind once. */
export function planFaults(random, rounds) {
  const groups = [];
  for (let round = 0; round < rounds; round++) {
    for (const kind of random.shuffled(Object.keys(faults))) {
      const { target, longestMs } = faults[kind];
      const ms = random.between(longestMs / 4, longestMs);
      const step = { kind, nodeIndex: random.between(0, 1), ms, lose: random.chance(0.5) };
      const last = groups.at(-1);
      if (last?.every((other) => faults[other.kind].target !== target) && random.chance(0.5)) last.push(step);
      else groups.push([step]);
    }
  }
  return groups;
}
