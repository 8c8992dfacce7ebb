import { limits } from "../common/limits.ts";
import type { Caller } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import { admitStream } from "../core/open-streams.ts";

/** Counts an export or a verification against its caller's limit. Returns a function that takes it off again. */
export function admitScan(core: Core, caller: Caller): () => void {
  const limit = limits.scansPerClient;
  return admitStream(core, {
    key: `scan ${caller.kind === "subject" ? caller.subjectId : caller.credential?.clientId}`,
    limit,
    message: `a client may run ${limit} exports and verifications at once on one node; let some finish`,
  });
}
