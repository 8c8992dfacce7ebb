import { randomUUID } from "node:crypto";
import type { Logger } from "./log.ts";
import { count, createSpread, observe, type Stats, type Surface } from "./stats.ts";

export const requestIdHeader = "x-request-id";

/** What logs and metrics know of one call. */
export interface Trace {
  requestId: string;
  surface: Surface;
  /** An RPC's name or a route's pattern. Never a path, which may hold an identifier. */
  call: string;
  start: number;
  /** A stream lasts as long as its reader likes, so its duration is no latency. */
  isStream: boolean;
  /** Why it failed, from a fixed set of words. */
  failure: string | undefined;
}

/** A UUID, a ULID or 32 hex digits, as proxies and tracers make. Freer text could be a name, a number or a token. */
const harmlessId = /^(?:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[\da-f]{32}|0[\da-hjkmnp-tv-z]{25})$/i;

const latencyBounds = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

export function beginTrace(surface: Surface, call: string, offeredId: unknown): Trace {
  const requestId = typeof offeredId === "string" && harmlessId.test(offeredId) ? offeredId : randomUUID();
  return { requestId, surface, call, start: performance.now(), isStream: false, failure: undefined };
}

/** Counts a call that is over, and logs it if it failed or the level is debug. */
export function endTrace({ log, stats }: { log: Logger; stats: Stats }, trace: Trace): void {
  const { requestId, surface, call, failure } = trace;
  const ms = performance.now() - trace.start;
  const outcome = failure ?? "OK";
  let counted = stats.calls[surface].get(call);
  if (!counted) {
    counted = { outcomes: new Map(), seconds: createSpread(latencyBounds) };
    stats.calls[surface].set(call, counted);
  }
  count(counted.outcomes, outcome);
  if (!trace.isStream) observe(counted.seconds, ms / 1000);

  // A line for each call that is shed would add to the load.
  const isQuiet = failure === undefined || failure === "OVERLOADED";
  if (isQuiet && !log.isLevelEnabled("debug")) return;
  const line = { requestId, surface, call, outcome, ms: Math.round(ms * 10) / 10 };
  log[isQuiet ? "debug" : "info"](line, failure === undefined ? "call answered" : "call failed");
}
