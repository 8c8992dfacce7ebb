import { hash } from "node:crypto";
import ipaddr from "ipaddr.js";
import { LRUCache } from "lru-cache";
import { limits } from "../common/limits.ts";
import { type Counters, rateLimited } from "./counters.ts";
import { createPerCallerLimiter, type Permit } from "./limiter.ts";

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
export type SecretUse = "revocation" | "ownToken" | "other";

/**
 * Slows down failed sign-ins: call `check` before looking at the credentials, and `failed` or `succeeded` after.
 * Failures count only against the network that they came from, so a stranger cannot lock anyone out by naming them.
 */
export interface Throttle {
  /** Throws RATE_LIMITED. Answer that with 429, and its `metadata.retry_after_seconds` as Retry-After. */
  check(attempt: Attempt): void;
  /**
   * Takes a permit for a client's request, or throws OVERLOADED. Each use has a limiter for clients whose secret has
   * worked from their address, and one for everyone else, so neither strangers nor other uses can take their permits.
   */
  enter(attempt: Attempt, use: SecretUse): Permit;
  /** For wrong credentials only, not for an outage. */
  failed(attempt: Attempt): void;
  succeeded(attempt: Attempt): void;
}

/** Failures a minute from one network, for each kind of sign-in. */
export const failureLimits = { oneName: 20, allNames: 100 } as const;

/** Whoever has one IPv6 address has its whole /64. */
function toNetwork(address: string): string {
  if (!ipaddr.isValid(address)) return "unknown";
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(":") : parsed.toString();
}

function toKey({ kind, address }: Attempt, ...more: string[]): string {
  return hash("sha256", JSON.stringify([kind, toNetwork(address), ...more]), "base64url");
}

function listBudgets(attempt: Attempt): [key: string, limit: number][] {
  return [
    [toKey(attempt), failureLimits.allNames],
    [toKey(attempt, attempt.name), failureLimits.oneName],
  ];
}

function createLimiters(what: string): Record<"clients" | "strangers", (caller: string) => Permit> {
  const limiter = (): ((caller: string) => Permit) =>
    createPerCallerLimiter(limits.clientRequests, limits.clientRequestsPerCaller, what);
  return { clients: limiter(), strangers: limiter() };
}

export function createThrottle(counters: Counters): Throttle {
  const proven = new LRUCache<string, true>({ max: 20_000 });
  const toProofKey = (attempt: Attempt): string => toKey(attempt, attempt.name, attempt.secret ?? "");
  const limiters = {
    revocation: createLimiters("revocations of tokens"),
    ownToken: createLimiters("requests for tokens"),
    other: createLimiters("OAuth requests"),
  };

  return {
    check(attempt) {
      if (proven.get(toProofKey(attempt))) return;
      for (const [key, limit] of listBudgets(attempt)) {
        const waitMs = counters.waitMs(key, limit);
        if (waitMs > 0) throw rateLimited("too many sign-ins from this address have failed", limit, waitMs);
      }
    },
    enter(attempt, use) {
      const { clients, strangers } = limiters[use];
      return proven.has(toProofKey(attempt)) ? clients(attempt.name) : strangers(toNetwork(attempt.address));
    },
    failed(attempt) {
      proven.delete(toProofKey(attempt));
      for (const [key] of listBudgets(attempt)) counters.add(key, 1);
    },
    succeeded(attempt) {
      if (attempt.secret) proven.set(toProofKey(attempt), true);
    },
  };
}
