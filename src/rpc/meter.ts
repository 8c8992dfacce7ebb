import { limits } from "../common/limits.ts";
import type { Limiter } from "../limits/limiter.ts";

/** The most that deflate can shrink anything. */
const deflateRatio = 1032;

/** About what an item of a list takes once it is decoded. */
const itemBytes = 64;

/** What a request counts as for its items, besides its bytes. It is capped, so that none is refused for ever. */
export function decodedBytes(items: number): number {
  return items > limits.batch ? Math.min(items * itemBytes, limits.requestBytes / 2) : 0;
}

/** Counts a request's bytes as they come, so that one which only claims to be large holds nothing. */
export interface Meter {
  /** Throws OVERLOADED. A small request is never refused. */
  add(bytes: number): void;
  /** For when the exchange is over. */
  release(): void;
  /** A caller may hang up while its request is still worked on. After this, only the function returned releases it. */
  takeOver(): () => void;
}

/** A compressed request counts as the most that it could grow to. */
export function createMeter(limiter: Limiter, encoding: unknown): Meter {
  const isPlain = encoding === undefined || encoding === "identity";
  const growth = isPlain ? 1 : encoding === "gzip" || encoding === "deflate" ? deflateRatio : limits.messageBytes;
  let received = 0;
  let held = 0;
  let state: "open" | "taken" | "released" = "open";
  function release(): void {
    limiter.leave(held);
    [held, state] = [0, "released"];
  }
  return {
    add(bytes) {
      received += bytes;
      const size = Math.max(received, Math.min(received * growth, limits.messageBytes));
      if (size <= limits.smallRequestBytes || state === "released") return;
      limiter.enter(size - held);
      held = size;
    },
    release() {
      if (state === "open") release();
    },
    takeOver() {
      if (state === "open") state = "taken";
      return release;
    },
  };
}
