import { once } from "node:events";
import { connect, createServer } from "node:net";

/**
 * A TCP proxy on loopback in front of a server that the test started, named by a URL with a port. The result's `url`
 * is that URL, leading through the proxy. The caller closes it.
 */
export async function startProxy(targetUrl) {
  let { hostname, port } = new URL(targetUrl);
  const sockets = new Set();
  let state = "open";
  /** What arrived during a stall, in order, as the steps that pass it on. */
  let held = [];

  function forward(from, to) {
    const pass = (step) => (state === "stalled" ? held.push(step) : step());
    sockets.add(from);
    from.setNoDelay(true);
    from.on("data", (bytes) => pass(() => to.writable && to.write(bytes)));
    from.on("error", () => {});
    from.on("close", () => {
      sockets.delete(from);
      pass(() => to.end());
    });
  }

  const listener = createServer((near) => {
    if (state === "down") return near.destroy();
    const far = connect({ host: hostname, port: Number(port) });
    forward(near, far);
    forward(far, near);
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");

  function cut() {
    held = [];
    for (const socket of sockets) socket.destroy();
  }

  return {
    url: Object.assign(new URL(targetUrl), { hostname: "127.0.0.1", port: listener.address().port }).href,
    /** Holds back every byte and every close, both ways, on old connections and new: a network that has gone silent. */
    stall() {
      state = "stalled";
    },
    /** Drops every connection, and whatever a stall held back. New connections are treated as before. */
    cut,
    /** Drops every connection, and each new one: a server that has died. */
    down() {
      state = "down";
      cut();
    },
    /** Ends a stall, delivering what was held back, or brings the proxy up again. */
    resume() {
      state = "open";
      for (const step of held.splice(0)) step();
    },
    /** Leads new connections to another server, as a failover does. */
    redirect(url) {
      ({ hostname, port } = new URL(url));
    },
    async close() {
      cut();
      await new Promise((closed) => listener.close(closed));
    },
  };
}
