import { hash } from "node:crypto";
import ipaddr from "ipaddr.js";
import { LRUCache } from "lru-cache";
import { createSharedLane, type Place } from "../common/lanes.ts";
import { limits } from "../common/limits.ts";
import { type Counters, rateLimited } from "./counters.ts";

/** One try at signing in. Only hashes of it are kept. */
export interface Attempt {
  kind: "client" | "link" | "oidc";
  /** Fastify's `request.ip`, which honours --trust-proxy. */
  address: string;
  /** What was tried: a client's id, a link's token or a callback's state. */
  name: string;
  /** A client's secret. One that has worked from this address is let through whatever others there have tried. */
  secret?: string;
}

/** What a client shows its secret for. A token of its own is what it needs before it can revoke a consent. */
export type Errand = "revocation" | "ownToken" | "other";

/**
 * Slows down failed sign-ins: call `check` before looking at the credentials, and `failed` or `succeeded` after.
 * Failures count only against the network that they came from, so a stranger cannot lock anyone out by naming them.
 */
export interface Throttle {
  /** Throws RATE_LIMITED. Answer that with 429, and its `metadata.retry_after_seconds` as Retry-After. */
  check(attempt: Attempt): void;
  /**
   * Takes a place for a client's request, or throws OVERLOADED. Each errand has a lane for clients whose secret has
   * worked from their address, and one for everyone else, so neither strangers nor other errands can take their room.
   */
  enter(attempt: Attempt, errand: Errand): Place;
  /** For wrong credentials only, not for an outage. */
  failed(attempt: Attempt): void;
  succeeded(attempt: Attempt): void;
}

/** Failures a minute from one network, for each kind of sign-in. */
export const failureLimits = { oneName: 20, allNames: 100 } as const;

/** Whoever has one IPv6 address has its whole /64. */
function networkOf(address: string): string {
  if (!ipaddr.isValid(address)) return "unknown";
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(":") : parsed.toString();
}

function keyOf({ kind, address }: Attempt, ...more: string[]): string {
  return hash("sha256", JSON.stringify([kind, networkOf(address), ...more]), "base64url");
}

function budgetsOf(attempt: Attempt): [key: string, limit: number][] {
  return [
    [keyOf(attempt), failureLimits.allNames],
    [keyOf(attempt, attempt.name), failureLimits.oneName],
  ];
}

function createLanes(what: string): Record<"clients" | "strangers", (caller: string) => Place> {
  const lane = (): ((caller: string) => Place) =>
    createSharedLane(limits.clientRequests, limits.clientRequestsPerCaller, what);
  return { clients: lane(), strangers: lane() };
}

export function createThrottle(counters: Counters): Throttle {
  const proven = new LRUCache<string, true>({ max: 20_000 });
  const proofOf = (attempt: Attempt): string => keyOf(attempt, attempt.name, attempt.secret ?? "");
  const lanes = {
    revocation: createLanes("revocations of tokens"),
    ownToken: createLanes("requests for tokens"),
    other: createLanes("OAuth requests"),
  };

  return {
    check(attempt) {
      if (proven.get(proofOf(attempt))) return;
      for (const [key, limit] of budgetsOf(attempt)) {
        const waitMs = counters.waitMs(key, limit);
        if (waitMs > 0) throw rateLimited("too many sign-ins from this address have failed", limit, waitMs);
      }
    },
    enter(attempt, errand) {
      const { clients, strangers } = lanes[errand];
      return proven.has(proofOf(attempt)) ? clients(attempt.name) : strangers(networkOf(attempt.address));
    },
    failed(attempt) {
      proven.delete(proofOf(attempt));
      for (const [key] of budgetsOf(attempt)) counters.add(key, 1);
    },
    succeeded(attempt) {
      if (attempt.secret) proven.set(proofOf(attempt), true);
    },
  };
}
