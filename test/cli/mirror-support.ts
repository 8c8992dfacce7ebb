import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { launchConsentd, scratchDir } from "../support/cli.ts";
import { createDatabase, query } from "../support/database.ts";
import { eventually } from "../support/wait.ts";

/** A database whose `clock_timestamp()` can be moved, in all sessions at once, by `setSkew`. */
export async function createWarehouse() {
  const url = await createDatabase();
  const sql = (text, values = []) => query(url, text, values);
  await sql(`
    create sequence skew minvalue -1000000 start 0;
    create function public.clock_timestamp() returns timestamptz language sql security definer
      return pg_catalog.clock_timestamp() + make_interval(secs => (select last_value from skew));
    alter database ${new URL(url).pathname.slice(1)} set search_path = public, pg_catalog`);
  return { url, sql, setSkew: (seconds) => sql("select setval('skew', $1)", [seconds]) };
}

/** An HTTP proxy in front of a test's server. It can hold back the replies of one RPC. */
export async function startRpcProxy(target) {
  const proxy = { target, held: [], holding: undefined };
  const listener = createServer((incoming, outgoing) => {
    const rpc = incoming.url.split("/").at(-1);
    const { method, headers } = incoming;
    const onward = request(proxy.target + incoming.url, { method, headers }, async (reply) => {
      reply.on("error", () => outgoing.destroy());
      outgoing.writeHead(reply.statusCode, reply.headers);
      if (rpc !== proxy.holding) return reply.pipe(outgoing);
      const body = Buffer.concat(await reply.toArray());
      proxy.held.push(() => outgoing.end(body));
    });
    onward.on("error", () => outgoing.destroy());
    outgoing.on("close", () => onward.destroy());
    incoming.pipe(onward);
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  return Object.assign(proxy, {
    url: `http://127.0.0.1:${listener.address().port}`,
    resume() {
      proxy.holding = undefined;
      for (const release of proxy.held.splice(0)) release();
    },
    close() {
      listener.closeAllConnections();
      listener.close();
    },
  });
}

/** Launches `consentd mirror`. `says` waits for a line on standard error. */
export function launchMirror(url, { clientId, clientSecret }, args) {
  const file = join(scratchDir(), "credentials.json");
  writeFileSync(file, JSON.stringify({ clientId, clientSecret }), { mode: 0o600 });
  const running = launchConsentd(["mirror", "--url", url, "--credentials", file, ...args]);
  return {
    ...running,
    says: (text) => eventually(() => expect(running.output.stderr).toContain(text)),
    stop(signal = "SIGTERM") {
      running.child.kill(signal);
      return running.exited;
    },
  };
}
