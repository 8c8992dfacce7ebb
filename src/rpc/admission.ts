import type { Caller } from "../access/caller.ts";
import { createLane, createSharedLane, type Lane } from "../common/lanes.ts";
import { limits } from "../common/limits.ts";

/** What one node has in hand. Each kind of work has a lane of its own, so a flood of one refuses no other. */
export interface Admission {
  decisions: Lane;
  /** Narrow, so that what it lets in gets a database connection long before it would give up waiting for one. */
  lists: Lane;
  otherCalls: Lane;
  requestBytes: Lane;
  /** Entered only once the caller is known, so strangers cannot fill it. Returns the way out. */
  enterEnding(caller: Caller): () => void;
}

export function createAdmission(): Admission {
  // Calls that end access are free of rate limits, so no one caller may take all of their room.
  const endings = createSharedLane(limits.endings, limits.endingsPerCaller, "calls that end access");
  return {
    decisions: createLane(limits.decisions, "decisions in progress"),
    lists: createLane(limits.lists, "lists and searches in progress"),
    otherCalls: createLane(limits.otherCalls, "calls in progress"),
    requestBytes: createLane(limits.requestBytes, "bytes of large requests"),
    enterEnding: (caller) =>
      endings(caller.kind === "subject" ? `subject ${caller.subjectId}` : `client ${caller.credential?.clientId}`)
        .leave,
  };
}
