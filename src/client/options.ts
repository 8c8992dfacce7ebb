import type { Event } from "../../gen/consentd/v1/event_pb.ts";
import type { Eviction } from "./evictions.ts";

/**
 * Why everything must go:
 * - `started`: the stream has begun, and says nothing of what came before.
 * - `event`: the catalogue, an organization, or this client or one of its tokens has changed.
 * - `stale`: the stream is silent or behind.
 * - `rewound`: the ledger is not the one that was being followed, as after a restore.
 * - `closed`: nothing is watching any more.
 */
export type EvictAllCause = "started" | "event" | "stale" | "rewound" | "closed";

/** An application that takes single evictions must take `onEvictAll` too, or it would keep what it should not. */
type EvictionCallbacks =
  | { onEvict?: undefined; onEvictAll?: (cause: EvictAllCause) => unknown }
  | { onEvict: (eviction: Eviction) => unknown; onEvictAll: (cause: EvictAllCause) => unknown };

export interface Settings {
  /** How many allows to keep. Default 10,000. */
  maxEntries: number;
  /** How long to keep one. This bounds how late a consent that was scheduled widens an answer. Default 5 minutes. */
  maxAgeMs: number;
  /** How far the stream may be silent or behind before nothing is served. Default 15 s; heartbeats may be 5 s apart. */
  maxLagMs: number;
  /** How long a cached use waits for others to be reported with. Default 5 s. */
  reportIntervalMs: number;
  /** How long a check or a report may take. Default 10 s. */
  timeoutMs: number;
}

/** Callbacks run after the cache has evicted, and are not waited for. What they throw goes to `onError`. */
export type CacheOptions = Partial<Settings> &
  EvictionCallbacks & {
    /** Every event, in order, whether or not it evicts anything. */
    onEvent?: (event: Event) => unknown;
    /** Failures of the stream, of reports and of callbacks. The cache carries on. Default: `console.warn`. */
    onError?: (error: unknown) => unknown;
  };

const defaults: Settings = {
  maxEntries: 10_000,
  maxAgeMs: 300_000,
  maxLagMs: 15_000,
  reportIntervalMs: 5000,
  timeoutMs: 10_000,
};

/** The longest that a timer can wait. */
const largest = 2 ** 31 - 1;

export function resolveSettings(options: CacheOptions): Settings {
  if (options.onEvict && !options.onEvictAll) throw new TypeError("onEvictAll: is required together with onEvict");
  const settings = { ...defaults };
  for (const name of Object.keys(defaults) as (keyof Settings)[]) {
    const value = options[name] ?? defaults[name];
    if (!Number.isInteger(value) || value < 1 || value > largest) {
      throw new RangeError(`${name}: must be a whole number from 1 to ${largest}`);
    }
    settings[name] = value;
  }
  return settings;
}
