/** Counts of observations: one for each upper bound, and a last for what is above them all. */
export interface Spread {
  bounds: readonly number[];
  counts: number[];
  sum: number;
}

export function createSpread(bounds: readonly number[]): Spread {
  return { bounds, counts: new Array(bounds.length + 1).fill(0), sum: 0 };
}

export function observe(spread: Spread, value: number): void {
  let bucket = 0;
  while (bucket < spread.bounds.length && value > (spread.bounds[bucket] as number)) bucket++;
  (spread.counts[bucket] as number)++;
  spread.sum += value;
}

export function count<Key>(counts: Map<Key, number>, key: Key): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

export type Surface = "grpc" | "http";

export interface CallStats {
  outcomes: Map<string, number>;
  seconds: Spread;
}

/** Plain numbers, which cost a call next to nothing and become metrics only at a scrape. No key is a caller's text. */
export interface Stats {
  calls: Record<Surface, Map<string, CallStats>>;
  /** Recorded decisions, by the name of their Decision. */
  decisions: Map<string, number>;
  batchSizes: Spread;
  batchFailures: number;
  /** How far each open event stream has got. */
  watchers: Set<{ position: number }>;
}

export function createStats(): Stats {
  return {
    calls: { grpc: new Map(), http: new Map() },
    decisions: new Map(),
    batchSizes: createSpread([1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000]),
    batchFailures: 0,
    watchers: new Set(),
  };
}
