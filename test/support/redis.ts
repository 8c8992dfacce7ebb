import { once } from "node:events";
import { createServer } from "node:net";
import { launch, scratchDir } from "./cli.ts";
import { describeNeeding, findProgram } from "./needs.ts";

const program = findProgram("redis-server");
export const describeWithRedis = describeNeeding("redis-server", program);

async function freePort() {
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const { port } = probe.address();
  await new Promise((closed) => probe.close(closed));
  return port;
}

/** A real Redis on a free port of loopback, with a password and nothing on disk. The caller kills it. */
export async function startRedis() {
  const [port, password] = [await freePort(), "redis-password-for-tests"];
  const flags = ["--bind", "127.0.0.1", "--port", String(port), "--requirepass", password, "--save", ""];
  let running: ReturnType<typeof launch>;
  const redis = {
    url: `redis://:${password}@127.0.0.1:${port}`,
    password,
    /** Starts it again after `kill`: empty, on the same port. */
    start() {
      running = launch(program, flags, { cwd: scratchDir() });
      const { child, output, exited } = running;
      return new Promise((resolve, reject) => {
        child.stdout.on("data", () => /ready to accept/i.test(output.stdout) && resolve());
        exited.then(({ stdout }) => reject(new Error(`redis-server exited: ${stdout}`)), reject);
      });
    },
    async kill() {
      running.child.kill("SIGKILL");
      await running.exited;
    },
    stall: () => running.child.kill("SIGSTOP"),
    resume: () => running.child.kill("SIGCONT"),
  };
  await redis.start();
  return redis;
}
