import { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import type { Caller } from "../core/caller.ts";
import type { Core } from "../core/core.ts";

/** Counts an export or a verification against its caller's limit. Returns a function that takes it off again. */
export function admitScan({ streams }: Core, caller: Caller): () => void {
  const key = `scan ${caller.kind === "subject" ? caller.subjectId : caller.credential?.clientId}`;
  const open = streams.get(key) ?? 0;
  if (open >= limits.scansPerClient) {
    const limit = String(limits.scansPerClient);
    const message = `a client may run ${limit} exports and verifications at once on one node; let some finish`;
    throw new Failure("QUOTA_EXCEEDED", message, { limit });
  }
  streams.set(key, open + 1);
  return () => {
    const left = (streams.get(key) ?? 1) - 1;
    if (left > 0) streams.set(key, left);
    else streams.delete(key);
  };
}
