import type { Caller } from "../access/caller.ts";
import { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";

/** So much work at once, and no queue: what does not fit is refused while refusing is still cheap. */
export interface Lane {
  /** Made once, since a stack trace costs more than the rest of a refusal. */
  refusal: Failure;
  isFull(): boolean;
  /** Throws the refusal if the amount does not fit. */
  enter(amount: number): void;
  leave(amount: number): void;
}

function overloaded(limit: number, what: string): Failure {
  return new Failure("OVERLOADED", `this node has no room past ${limit} ${what}; retry with backoff`, {
    limit: String(limit),
  });
}

function createLane(limit: number, what: string): Lane {
  const refusal = overloaded(limit, what);
  let used = 0;
  return {
    refusal,
    isFull: () => used >= limit,
    enter(amount) {
      if (used + amount > limit) throw refusal;
      used += amount;
    },
    leave(amount) {
      used -= amount;
    },
  };
}

/** Calls that end access are free of rate limits, so no one caller may take all of their room. */
function createEndings(): Admission["enterEnding"] {
  const all = createLane(limits.endings, "calls that end access");
  const refusal = overloaded(limits.endingsPerCaller, "calls that end access from one caller");
  const byCaller = new Map<string | undefined, number>();
  return (caller) => {
    const key = caller.kind === "subject" ? `subject ${caller.subjectId}` : caller.credential?.clientId;
    const open = byCaller.get(key) ?? 0;
    if (open >= limits.endingsPerCaller) throw refusal;
    all.enter(1);
    byCaller.set(key, open + 1);
    return () => {
      all.leave(1);
      const left = (byCaller.get(key) ?? 1) - 1;
      if (left > 0) byCaller.set(key, left);
      else byCaller.delete(key);
    };
  };
}

/** What one node has in hand. Each kind of work has a lane of its own, so a flood of one refuses no other. */
export interface Admission {
  decisions: Lane;
  otherCalls: Lane;
  requestBytes: Lane;
  /** Entered only once the caller is known, so strangers cannot fill it. Returns the way out. */
  enterEnding(caller: Caller): () => void;
}

export function createAdmission(): Admission {
  return {
    decisions: createLane(limits.decisions, "decisions in progress"),
    otherCalls: createLane(limits.otherCalls, "calls in progress"),
    requestBytes: createLane(limits.requestBytes, "bytes of large requests"),
    enterEnding: createEndings(),
  };
}
