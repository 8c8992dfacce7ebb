import { limits } from "../common/limits.ts";
import { createLimiter, createPerCallerLimiter, type Limiter } from "./limiter.ts";

/** A node's concurrency limits. Each kind of work has a limiter of its own, so a flood of one refuses no other. */
export interface Admission {
  decisions: Limiter;
  /** Narrow, so that what it lets in gets a database connection long before it would give up waiting for one. */
  lists: Limiter;
  otherCalls: Limiter;
  requestBytes: Limiter;
  /** Entered only once the caller is known, so strangers cannot fill it. Returns the permit's release. */
  enterPriority(callerKey: string): () => void;
}

export function createAdmission(): Admission {
  // Priority calls are free of rate limits, so no one caller may take all of their permits.
  const priority = createPerCallerLimiter(limits.priorityCalls, limits.priorityCallsPerCaller, "calls that end access");
  return {
    decisions: createLimiter(limits.decisions, "decisions in progress"),
    lists: createLimiter(limits.lists, "lists and searches in progress"),
    otherCalls: createLimiter(limits.otherCalls, "calls in progress"),
    requestBytes: createLimiter(limits.requestBytes, "bytes of large requests"),
    enterPriority: (callerKey) => priority(callerKey).leave,
  };
}
