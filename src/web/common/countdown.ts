/** Timers drift by less than this between two looks. */
const jumpMs = 2000;

export interface Countdown {
  /** The milliseconds that are left. Call it often. */
  left(): number;
}

/**
 * Counts down without trusting the time of day. The steady clock may stop while a phone sleeps, and the wall clock
 * may be set, so a jump forward of the wall clock counts as time passed, and a jump back is ignored.
 */
export function startCountdown(ms: number): Countdown {
  let [left, steady, wall] = [ms, performance.now(), Date.now()];
  return {
    left() {
      const [steadyStep, wallStep] = [performance.now() - steady, Date.now() - wall];
      steady += steadyStep;
      wall += wallStep;
      left -= wallStep > steadyStep + jumpMs ? wallStep : steadyStep;
      return left;
    },
  };
}
