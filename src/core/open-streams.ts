import { Failure } from "../common/errors.ts";
import type { Core } from "./core.ts";

/** A limit on the streams that are open under one key. `message` is what the caller is told at the limit. */
export interface StreamLimit {
  key: string;
  limit: number;
  reason?: "QUOTA_EXCEEDED" | "OVERLOADED";
  message: string;
}

/** Counts a stream against each limit. Returns a function that takes it off again. */
export function admitStream({ streams }: Core, ...streamLimits: StreamLimit[]): () => void {
  const full = streamLimits.find(({ key, limit }) => (streams.get(key) ?? 0) >= limit);
  if (full) throw new Failure(full.reason ?? "QUOTA_EXCEEDED", full.message, { limit: String(full.limit) });
  function add(change: number): void {
    for (const { key } of streamLimits) {
      const open = (streams.get(key) ?? 0) + change;
      if (open > 0) streams.set(key, open);
      else streams.delete(key);
    }
  }
  add(1);
  return () => add(-1);
}
