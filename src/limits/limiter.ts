import { Failure } from "../common/errors.ts";

/** So much work at once, and no queue: what does not fit is refused while refusing is still cheap. */
export interface Limiter {
  /** Made once, since a stack trace costs more than the rest of a refusal. */
  refusal: Failure;
  /** Throws the refusal if the amount does not fit. */
  enter(amount: number): void;
  leave(amount: number): void;
}

/** One call's share of a limiter that several callers use. */
export interface Permit {
  /** Whether its caller held no other permit. */
  isFirst: boolean;
  leave(): void;
}

function overloaded(limit: number, what: string): Failure {
  return new Failure("OVERLOADED", `this node allows at most ${limit} ${what}; retry with backoff`, {
    limit: String(limit),
  });
}

export function createLimiter(limit: number, what: string): Limiter {
  const refusal = overloaded(limit, what);
  let used = 0;
  return {
    refusal,
    enter(amount) {
      if (used + amount > limit) throw refusal;
      used += amount;
    },
    leave(amount) {
      used -= amount;
    },
  };
}

/** A limiter that no one caller can fill. The function returned takes a permit, or throws OVERLOADED. */
export function createPerCallerLimiter(limit: number, perCaller: number, what: string): (caller: string) => Permit {
  const all = createLimiter(limit, what);
  const refusal = overloaded(perCaller, `${what} from one caller`);
  const byCaller = new Map<string, number>();
  return (caller) => {
    const open = byCaller.get(caller) ?? 0;
    if (open >= perCaller) throw refusal;
    all.enter(1);
    byCaller.set(caller, open + 1);
    return {
      isFirst: open === 0,
      leave() {
        all.leave(1);
        const left = (byCaller.get(caller) ?? 1) - 1;
        if (left > 0) byCaller.set(caller, left);
        else byCaller.delete(caller);
      },
    };
  };
}
