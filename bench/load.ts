import type { Channel } from "./channel.ts";

/** A request, and the test that its reply must pass. */
export interface Probe {
  request: Uint8Array;
  isRight(reply: Buffer): boolean;
  /** The right answer is an error. Only the ledger then tells a denial from a failure. */
  isDenied?: boolean;
}

/** Makes each probe when it is wanted, so that the generator's size does not depend on the registry's. */
export type Probes = () => Probe | undefined;

/** Either so many calls in flight, or so many a second. A load ends early if its probes run out. */
export type Pace = { seconds: number } & ({ inFlight: number } | { perSecond: number });

export interface Measured {
  calls: number;
  seconds: number;
  p50Ms: number;
  p99Ms: number;
}

export function percentile(values: number[], fraction: number): number {
  return Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * fraction))] ?? NaN;
}

/**
 * A failed or wrong reply fails the run. At a fixed rate, calls do not wait for replies and are timed from when they
 * were due, so a stall counts against every call that it delays.
 */
export function runLoad(channel: Channel, nextProbe: Probes, pace: Pace): Promise<Measured> {
  const started = performance.now();
  const latencies: number[] = [];
  let sent = 0;
  let wrong = 0;
  let ended = false;

  return new Promise((resolve, reject) => {
    function finishIfDone(): void {
      const calls = latencies.length;
      if (!ended || calls < sent) return;
      const seconds = (performance.now() - started) / 1000;
      if (wrong > 0) reject(new Error(`${wrong} of ${calls} calls failed or gave the wrong answer`));
      else resolve({ calls, seconds, p50Ms: percentile(latencies, 0.5), p99Ms: percentile(latencies, 0.99) });
    }

    function send(due: number): void {
      const probe = !ended && due - started < pace.seconds * 1000 ? nextProbe() : undefined;
      if (!probe) {
        ended = true;
        finishIfDone();
        return;
      }
      sent++;
      channel.call(probe.request, (reply) => {
        const now = performance.now();
        latencies.push(now - due);
        if (reply ? !probe.isRight(reply) : !probe.isDenied) wrong++;
        if ("inFlight" in pace) send(now);
        else finishIfDone();
      });
    }

    function sendDue(gapMs: number): void {
      const now = performance.now();
      while (!ended && started + sent * gapMs <= now) send(started + sent * gapMs);
      if (!ended) setTimeout(sendDue, 1, gapMs);
    }

    if ("perSecond" in pace) sendDue(1000 / pace.perSecond);
    else for (let i = 0; i < pace.inFlight; i++) send(started);
  });
}
