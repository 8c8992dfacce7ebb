import { Role } from "../../gen/consentd/v1/catalog_pb.ts";
import type { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import type { Claim } from "./authenticate.ts";
import type { ClientCaller, SubjectCaller } from "./caller.ts";
import { type Counters, rateLimited } from "./counters.ts";

/** A revocation is never refused for rate. Nor is an administrator, who would have no way to raise the limit. */
const freeScopes = ["consent:revoke", "admin"];

function limitOf(caller: ClientCaller | SubjectCaller): number {
  if (caller.kind === "subject") return limits.subjectCallsPerMinute;
  const { callsPerMinute, role } = caller.client;
  if (callsPerMinute !== 0) return callsPerMinute < 0 ? Infinity : callsPerMinute;
  return role === Role.CONTROLLER ? Infinity : limits.partnerCallsPerMinute;
}

/**
 * Counts a call against its caller's limit, once however often it is authenticated again. Past the limit it counts
 * nothing and returns the refusal. A batch is let in while anything is left, so that no size is refused for ever.
 */
export function countCall(calls: Counters, caller: ClientCaller | SubjectCaller, claim: Claim): Failure | undefined {
  const { cost = 1, counted, rule } = claim;
  if (counted) return undefined;
  const limit = limitOf(caller);
  if (limit < Infinity && cost > 0 && !freeScopes.includes(rule?.scope ?? "")) {
    const key = caller.kind === "subject" ? `subject ${caller.subjectId}` : `client ${caller.client.id}`;
    const waitMs = calls.waitMs(key, limit);
    if (waitMs > 0) return rateLimited(`this caller may make ${limit} calls a minute`, limit, waitMs);
    calls.add(key, cost);
  }
  claim.counted = true;
  return undefined;
}
