import { limits } from "../common/limits.ts";
import type { Caller } from "../core/caller.ts";
import { createLimiter, createPerCallerLimiter, type Limiter } from "./limiter.ts";

/** What one node has in hand. Each kind of work has a lane of its own, so a flood of one refuses no other. */
export interface Admission {
  decisions: Limiter;
  /** Narrow, so that what it lets in gets a database connection long before it would give up waiting for one. */
  lists: Limiter;
  otherCalls: Limiter;
  requestBytes: Limiter;
  /** Entered only once the caller is known, so strangers cannot fill it. Returns the way out. */
  enterEnding(caller: Caller): () => void;
}

export function createAdmission(): Admission {
  // Calls that end access are free of rate limits, so no one caller may take all of their room.
  const endings = createPerCallerLimiter(limits.endings, limits.endingsPerCaller, "calls that end access");
  return {
    decisions: createLimiter(limits.decisions, "decisions in progress"),
    lists: createLimiter(limits.lists, "lists and searches in progress"),
    otherCalls: createLimiter(limits.otherCalls, "calls in progress"),
    requestBytes: createLimiter(limits.requestBytes, "bytes of large requests"),
    enterEnding: (caller) =>
      endings(caller.kind === "subject" ? `subject ${caller.subjectId}` : `client ${caller.credential?.clientId}`)
        .leave,
  };
}
