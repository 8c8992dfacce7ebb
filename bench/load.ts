import type { Channel } from "./channel.ts";

/** A request, and the test that its reply must pass. */
export interface Probe {
  request: Uint8Array;
  isRight(reply: Buffer): boolean;
}

export interface Measured {
  calls: number;
  perSecond: number;
  p50Ms: number;
  p99Ms: number;
}

export function percentile(values: number[], fraction: number): number {
  return Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * fraction))] ?? NaN;
}

/** Keeps calls in flight until the time is up, or `nextProbe` has no more. A failed or wrong reply fails the run. */
export function runLoad(
  channel: Channel,
  nextProbe: () => Probe | undefined,
  { inFlight, seconds }: { inFlight: number; seconds: number },
): Promise<Measured> {
  const started = performance.now();
  const latencies: number[] = [];
  let running = inFlight;
  let wrong = 0;

  return new Promise((resolve, reject) => {
    function finish(now: number): void {
      const calls = latencies.length;
      const perSecond = (calls * 1000) / (now - started);
      if (wrong > 0) reject(new Error(`${wrong} of ${calls} calls failed or gave the wrong answer`));
      else resolve({ calls, perSecond, p50Ms: percentile(latencies, 0.5), p99Ms: percentile(latencies, 0.99) });
    }
    function next(sent: number): void {
      const probe = sent - started < seconds * 1000 ? nextProbe() : undefined;
      if (!probe) {
        if (--running === 0) finish(sent);
        return;
      }
      channel.call(probe.request, (reply) => {
        const now = performance.now();
        latencies.push(now - sent);
        if (!reply || !probe.isRight(reply)) wrong++;
        next(now);
      });
    }
    for (let i = 0; i < inFlight; i++) next(started);
  });
}
