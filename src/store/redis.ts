import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { RateLimiterRedis } from "rate-limiter-flexible";
import type { Logger } from "../common/log.ts";

/** What nodes tell each other through Redis. Any of it may be lost, and none of it fails or waits for a connection. */
export interface Peers {
  /** Wakes the other nodes. */
  announce(): void;
  /** Adds to a count that lasts a minute. Undefined if Redis did not answer. */
  addUp(key: string, amount: number): Promise<{ count: number; leftMs: number } | undefined>;
  stop(): void;
}

export interface PeerOptions {
  url: string;
  /** Keeps this deployment's keys and channels apart from any other's. */
  namespace: string;
  log: Logger;
  onAnnounced(): void;
}

interface Link {
  commands: Redis;
  subscriber: Redis;
  counts: RateLimiterRedis;
}

const heartbeatMs = 1000;
const patienceMs = 2000;

/** Node sends no server name unless it is given one, and hosted services route by it. */
function tlsFor(url: string): { servername?: string } | undefined {
  const { protocol, hostname = "" } = URL.parse(url) ?? {};
  if (protocol !== "rediss:") return undefined;
  return isIP(hostname) || hostname.startsWith("[") ? {} : { servername: hostname };
}

/** A connection that queues and retries nothing. Once it fails it is replaced, with whatever it held. */
function connectionTo(url: string): Redis {
  return new Redis(url, {
    tls: tlsFor(url),
    protocol: 2,
    lazyConnect: true,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    disableClientInfo: true,
    retryStrategy: null,
    connectTimeout: patienceMs,
    commandTimeout: patienceMs,
    disconnectTimeout: 0,
  });
}

/** A code such as ECONNREFUSED, CERT_HAS_EXPIRED or WRONGPASS. The rest of an error may quote the password. */
function describeError(error: unknown): string {
  const { code, message = "" } = error as NodeJS.ErrnoException;
  if (code === "ABORT_ERR") return "no answer";
  return /^[A-Z][A-Z\d_]+$/.exec(String(code))?.[0] ?? /^[A-Z]{3,}(?= )/.exec(message)?.[0] ?? "no answer";
}

export function startPeers({ url, namespace, log, onAnnounced }: PeerOptions): Peers {
  const self = randomUUID();
  const prefix = `consentd:${namespace}`;
  const [wakeChannel, echoChannel] = [`${prefix}:wake`, `${prefix}:echo:${self}`];
  const stopping = new AbortController();
  const pause = (): Promise<void> => sleep(heartbeatMs, undefined, { signal: stopping.signal });
  let link: Link | undefined;
  let reported: "up" | "down" | undefined;
  let announcing = false;
  let announceAgain = false;

  /** Tries all that is asked of Redis. A subscriber can die silently, so only hearing itself shows that it lives. */
  async function heartbeat({ commands, subscriber, counts }: Link): Promise<void> {
    await Promise.all([
      once(subscriber, "echo", { signal: AbortSignal.timeout(patienceMs) }),
      commands.publish(echoChannel, ""),
      counts.penalty("heartbeat"),
    ]);
  }

  /** Connects, and stays connected until something fails. */
  async function hold(): Promise<never> {
    const [commands, subscriber] = [connectionTo(url), connectionTo(url)];
    // A failed connection tells its cause only to its listeners.
    let firstError: unknown;
    for (const connection of [commands, subscriber]) connection.on("error", (error) => (firstError ??= error));
    subscriber.on("message", (channel, sender) => {
      if (channel === echoChannel) subscriber.emit("echo");
      else if (sender !== self) onAnnounced();
    });
    const counts = new RateLimiterRedis({ storeClient: commands, keyPrefix: prefix, points: 1, duration: 60 });
    try {
      await Promise.all([commands.connect(), subscriber.connect()]);
      await subscriber.subscribe(wakeChannel, echoChannel);
      for (const opened = { commands, subscriber, counts }; ; await pause()) {
        await heartbeat(opened);
        link = opened;
        if (reported !== "up") log.info("Redis is connected");
        reported = "up";
      }
    } catch (error) {
      throw firstError ?? error;
    } finally {
      link = undefined;
      commands.disconnect();
      subscriber.disconnect();
    }
  }

  async function run(): Promise<void> {
    while (!stopping.signal.aborted) {
      const cause = await hold().catch(describeError);
      if (reported !== "down" && !stopping.signal.aborted) {
        log.warn({ cause }, "Redis is unavailable; until it is back, this node polls for events and limits on its own");
      }
      reported = "down";
      await pause().catch(() => {});
    }
  }

  /** One at a time: those that come meanwhile need only one more between them. */
  async function announce(): Promise<void> {
    announceAgain = true;
    if (announcing) return;
    announcing = true;
    while (announceAgain) {
      announceAgain = false;
      await link?.commands.publish(wakeChannel, self).catch(() => {}); // The heartbeat reports failures.
    }
    announcing = false;
  }

  void run();
  return {
    announce: () => void announce(),
    async addUp(key, amount) {
      const total = await link?.counts.penalty(key, amount).catch(() => undefined);
      return total && { count: total.consumedPoints, leftMs: total.msBeforeNext };
    },
    stop: () => stopping.abort(),
  };
}
