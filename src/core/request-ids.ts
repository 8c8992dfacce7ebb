import type { Message } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { canonicalJson } from "../common/canonical.ts";
import { Failure, overLimit } from "../common/errors.ts";
import type { Keys } from "../common/keys.ts";
import { dayMs } from "../common/time.ts";
import { RequestIdRow } from "../store/entities/catalog.ts";
import { requestLockSpace } from "../store/locks.ts";
import type { Call } from "./call.ts";
import { findDelegation, toActor } from "./caller.ts";
import { type ResultKind, resultCodecs, type StoredResults } from "./stored-results.ts";

export type Retryable = Message & { requestId: string };

export const requestIdRetentionMs = dayMs;
const longestRequestId = 128;

/** Makes a change safe to retry, if its request has a `request_id`. */
export interface Retry<Kind extends ResultKind> {
  request: Retryable;
  /** The part of the work's result that is stored. A retry returns only that, and does not run the work. */
  stores: Kind;
}

interface RequestClaim<Result> {
  /** The result of the first request with this id, if this is a retry. */
  earlier?: { result: Result; position: number };
  remember(result: Result, position: number): Promise<void>;
}

/** AIP-155. The id and the request are stored as keyed hashes, since either may hold personal data. */
export async function claimRequestId<Kind extends ResultKind>(
  keys: Keys,
  { em, caller, now }: Pick<Call, "caller"> & { em: EntityManager; now: number },
  { request, stores }: Retry<Kind>,
): Promise<RequestClaim<StoredResults[Kind]> | undefined> {
  if (!request.requestId) return undefined;
  if (request.requestId.length > longestRequestId) throw overLimit("request_id", longestRequestId, "characters");

  const delegation = findDelegation(caller);
  const owner =
    caller.kind === "subject"
      ? (delegation?.delegate ?? caller.subjectId)
      : [toActor(caller), caller.credential?.consentId];
  const keyBytes = keys.digest("request id", JSON.stringify([owner, request.requestId]));
  const key = keyBytes.toString("base64url");
  // The same words for another person are another request.
  const digest = keys.digest("request", canonicalJson(request) + (delegation?.subject ?? "")).toString("base64url");

  // A retry that arrives while its original is under way waits here, and then finds the result.
  await em.execute("select pg_advisory_xact_lock(?, ?)", [requestLockSpace, keyBytes.readInt32BE() >> 1]);
  const found = await em.findOne(RequestIdRow, { key });
  const first = found && found.createTime.getTime() > now - requestIdRetentionMs ? found : undefined;
  if (first && first.digest !== digest) {
    throw new Failure("REQUEST_ID_REUSED", "request_id: was used for a different request; choose a new one", {
      field: "request_id",
    });
  }
  const { format, parse } = resultCodecs[stores];
  return {
    earlier: first && { result: parse(first.resultId), position: first.position },
    async remember(result, position) {
      // An expired row stays until the sweep.
      if (found) await em.nativeDelete(RequestIdRow, { key });
      await em.insert(RequestIdRow, { key, digest, resultId: format(result), position, createTime: new Date(now) });
    },
  };
}
