import { create } from "@bufbuild/protobuf";
import { RestrictionKind, RestrictionSchema } from "../../../gen/consentd/v1/restriction_pb.ts";
import {
  type DeclineRightsRequestRequest,
  type GrantRightsRequestRequest,
  type RetractRightsRequestRequest,
  type RightsRequest,
  RightsRequestKind,
  RightsRequestState,
  RightsRequestStateSchema,
} from "../../../gen/consentd/v1/rights_request_pb.ts";
import { Failure, illegalState } from "../../common/errors.ts";
import { longText, validate } from "../../common/validate.ts";
import { placeRestriction, prepareRestriction } from "../../consents/restrictions/place.ts";
import type { Call } from "../../core/call.ts";
import { isClient } from "../../core/caller.ts";
import { advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import type { Retryable } from "../../core/request-ids.ts";
import type { RightsRequestRow } from "../../store/entities/rights-requests.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { lockSubjectById } from "../../subjects/store.ts";
import { eraseSubject } from "../erasure/erase.ts";
import { lockForErasure } from "../erasure/lock.ts";
import { findRightsRequest, getRightsRequest } from "./read.ts";
import { closeRightsRequests, findPending, type Outcome } from "./store.ts";

const { PENDING, GRANTED, DECLINED, RETRACTED } = RightsRequestState;

interface Reply {
  rightsRequest: RightsRequest;
  position: bigint;
}

/** A client needs the scope of EraseIndividual or CreateRestriction to settle a request, either way. */
function checkScope({ caller }: Call, { kind }: RightsRequestRow): void {
  const scope = kind === RightsRequestKind.ERASURE ? "registry:write" : "consent:revoke";
  if (!isClient(caller) || caller.scopes.includes(scope)) return;
  throw new Failure("INSUFFICIENT_SCOPE", `a rights request of this kind needs the scope ${scope}`, { scope });
}

async function placeBlock(change: Change, subject: SubjectRow, { organizationId }: RightsRequestRow): Promise<string> {
  const terms = { kind: RestrictionKind.OBJECTION, organizationIds: [organizationId as string] };
  const block = prepareRestriction(change, create(RestrictionSchema, terms), "rights_request");
  await placeRestriction(change, subject, block);
  return block.id;
}

async function settle(core: Core, call: Call, request: Retryable & { id: string }, outcome: Outcome): Promise<Reply> {
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const { em, caller } = change;
    const found = await findRightsRequest(em, caller, request.id);
    checkScope(change, found);
    const erases = outcome.state === GRANTED && found.kind === RightsRequestKind.ERASURE;
    const subject = (await (erases
      ? lockForErasure(change, parseSubject(found.subjectId, "id"))
      : lockSubjectById(em, found.subjectId))) as SubjectRow;
    await advanceNow(change);
    // It may have been settled, or moved by a merge, while this waited.
    const row = await findRightsRequest(em, caller, found.id);
    if (row.state === outcome.state) return { id: row.id };
    if (row.state !== PENDING) {
      const state = RightsRequestStateSchema.value[row.state]?.localName.toLowerCase() ?? "settled";
      throw illegalState("rights request", state, "only a pending one can be answered or taken back");
    }

    // Partners may read the entries of an erasure or a block, so those do not say that a request was behind them.
    if (erases) {
      await eraseSubject(core.keys, { ...change, name: "EraseIndividual" }, subject);
    } else {
      const restrictionId =
        outcome.state === GRANTED ? await placeBlock({ ...change, name: "CreateRestriction" }, subject, row) : null;
      await closeRightsRequests(change, await findPending(em, row), { ...outcome, restrictionId });
    }
    return { id: row.id };
  });
  return { ...(await getRightsRequest(core, call, result)), position: BigInt(position) };
}

export function grantRightsRequest(core: Core, call: Call, request: GrantRightsRequestRequest): Promise<Reply> {
  return settle(core, call, request, { state: GRANTED });
}

export async function declineRightsRequest(
  core: Core,
  call: Call,
  request: DeclineRightsRequestRequest,
): Promise<Reply> {
  const reason = validate(longText.regex(/\S/, "is required"), request.reason, "reason");
  return settle(core, call, request, { state: DECLINED, reason });
}

export function retractRightsRequest(core: Core, call: Call, request: RetractRightsRequestRequest): Promise<Reply> {
  return settle(core, call, request, { state: RETRACTED });
}
