import type { AuthRule } from "../../gen/consentd/v1/auth_pb.ts";
import { Role } from "../../gen/consentd/v1/catalog_pb.ts";
import type { Failure } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { type Counters, rateLimited } from "../limits/counters.ts";
import type { ClientCaller, SubjectCaller } from "./caller.ts";
import { toCallerKey } from "./caller.ts";

/** What the rate limit needs to know of a call. */
export interface Countable {
  rule?: AuthRule;
  /** How many calls it counts as against the rate limit: 1 if unset, and 0 for one that ends access. */
  cost?: number;
  /** Set once it has been counted. */
  counted?: boolean;
}

/** A revocation is never refused for rate. Nor is an administrator, who would have no way to raise the limit. */
const freeScopes = ["consent:revoke", "admin"];

function findRateLimit(caller: ClientCaller | SubjectCaller): number {
  if (caller.kind === "subject") return limits.subjectCallsPerMinute;
  const { callsPerMinute, role } = caller.client;
  if (callsPerMinute !== 0) return callsPerMinute < 0 ? Infinity : callsPerMinute;
  return role === Role.CONTROLLER ? Infinity : limits.partnerCallsPerMinute;
}

/**
 * Counts a call against its caller's limit, once however often it is authenticated again. Past the limit it counts
 * nothing and returns the refusal. A batch is let in while anything is left, so that no size is refused for ever.
 */
export function countCall(calls: Counters, caller: ClientCaller | SubjectCaller, call: Countable): Failure | undefined {
  const { cost = 1, counted, rule } = call;
  if (counted) return undefined;
  const limit = findRateLimit(caller);
  if (limit < Infinity && cost > 0 && !freeScopes.includes(rule?.scope ?? "")) {
    const key = toCallerKey(caller);
    const waitMs = calls.waitMs(key, limit);
    if (waitMs > 0) return rateLimited(`this caller may make ${limit} calls a minute`, limit, waitMs);
    calls.add(key, cost);
  }
  call.counted = true;
  return undefined;
}

/** Counts one call that is no RPC. Throws RATE_LIMITED. */
export function admitCall(calls: Counters, caller: ClientCaller | SubjectCaller): void {
  const refusal = countCall(calls, caller, {});
  if (refusal) throw refusal;
}

/** A client's own tokens are counted apart, so that one which has used up its calls can still get one to revoke with. */
export function admitToken(calls: Counters, caller: ClientCaller): void {
  if (findRateLimit(caller) === Infinity) return;
  const [key, limit] = [`tokens ${caller.client.id}`, limits.tokensPerMinute];
  const waitMs = calls.waitMs(key, limit);
  if (waitMs > 0) throw rateLimited(`this client may ask for ${limit} tokens a minute; reuse one`, limit, waitMs);
  calls.add(key, 1);
}
