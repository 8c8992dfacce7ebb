import type { Message } from "@bufbuild/protobuf";
import { canonicalJson } from "../common/canonical.ts";
import { Failure, overLimit } from "../common/errors.ts";
import type { Keys } from "../common/keys.ts";
import { dayMs } from "../common/time.ts";
import { RequestIdRow } from "../store/entities/catalog.ts";
import { requestLockSpace } from "../store/locks.ts";
import { toActor } from "./caller.ts";
import type { Change, Changed } from "./change.ts";

export type Retryable = Message & { requestId: string };

export const requestIdRetentionMs = dayMs;
const longestRequestId = 128;

interface RequestClaim {
  /** The result of the first request with this id, if this is a retry. */
  earlier?: Changed;
  remember(result: Changed): Promise<void>;
}

/** AIP-155. The id and the request are stored as keyed hashes, since either may hold personal data. */
export async function claimRequestId(
  keys: Keys,
  change: Change,
  request: Retryable | undefined,
): Promise<RequestClaim | undefined> {
  if (!request?.requestId) return undefined;
  if (request.requestId.length > longestRequestId) throw overLimit("request_id", longestRequestId, "characters");
  const { em, caller, now } = change;
  const owner = caller.kind === "subject" ? caller.subjectId : [toActor(caller), caller.credential?.consentId];
  const keyBytes = keys.digest("request id", JSON.stringify([owner, request.requestId]));
  const key = keyBytes.toString("base64url");
  const digest = keys.digest("request", canonicalJson(request)).toString("base64url");

  // A retry that overtakes its original waits here, and then finds the result.
  await em.execute("select pg_advisory_xact_lock(?, ?)", [requestLockSpace, keyBytes.readInt32BE() >> 1]);
  const first = await em.findOne(RequestIdRow, { key, createTime: { $gt: new Date(now - requestIdRetentionMs) } });
  if (first && first.digest !== digest) {
    throw new Failure("REQUEST_ID_REUSED", "request_id: was used for a different request; choose a new one", {
      field: "request_id",
    });
  }
  return {
    earlier: first ? { id: first.resultId, position: first.position } : undefined,
    async remember({ id, position }) {
      await em.upsertMany(RequestIdRow, [{ key, digest, resultId: id, position, createTime: new Date(now) }]);
    },
  };
}
