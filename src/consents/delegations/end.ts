import { create, fromJson } from "@bufbuild/protobuf";
import { ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import { EndingSchema } from "../../../gen/consentd/v1/consent_pb.ts";
import type { Delegation, EndDelegationRequest } from "../../../gen/consentd/v1/delegation_pb.ts";
import { notPermitted } from "../../common/errors.ts";
import { longText, validate } from "../../common/validate.ts";
import { type Call, StaleCallError } from "../../core/call.ts";
import { toActor } from "../../core/caller.ts";
import { advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { entryTime } from "../../core/entry-time.ts";
import { DelegationRow } from "../../store/entities/delegations.ts";
import { findDelegations } from "../../subjects/delegations.ts";
import { isMinor } from "../../subjects/majority.ts";
import { lockSubjectById } from "../../subjects/store.ts";
import { findVisibleDelegation, isDelegate, readDelegation } from "./read.ts";
import { saveDelegation, toBody } from "./store.ts";

export function markEnded(change: Change, delegation: Delegation, reason: string): Promise<void> {
  const { caller } = change;
  const actor = fromJson(ActorSchema, toActor(caller));
  const givenUp = isDelegate(caller, delegation);
  if (givenUp) actor.delegateId = delegation.delegate;
  const ending = create(EndingSchema, { time: entryTime(change, "delegation", delegation.id), actor, reason, givenUp });
  return saveDelegation(change, { ...delegation, ending });
}

/** A delegation is locked through its subject, and read again once the lock is held. */
async function lockDelegation(change: Change, id: string): Promise<Delegation> {
  const { em, majority, caller } = change;
  const { subject } = await findVisibleDelegation(em, majority, change.now, caller, id);
  await lockSubjectById(em, subject);
  await advanceNow(change);
  const delegation = await findVisibleDelegation(em, majority, change.now, caller, id);
  // A merge may have moved it while this waited.
  if (delegation.subject !== subject) throw new StaleCallError();
  return delegation;
}

export async function endDelegation(
  core: Core,
  call: Call,
  request: EndDelegationRequest,
): Promise<{ delegation: Delegation; position: bigint }> {
  const reason = validate(longText, request.reason, "reason");
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const delegation = await lockDelegation(change, request.id);
    const { em, caller, now } = change;
    // One that has expired is ended too, so that no later change of a birth date brings it back.
    if (delegation.ending) return { id: delegation.id };
    const isSubject = caller.kind === "subject" && !isDelegate(caller, delegation);
    if (isSubject && (await isMinor(em, core, delegation.subject, now))) {
      throw notPermitted("a minor cannot end a delegation; ask the controller");
    }
    await markEnded(change, delegation, reason);
    return { id: delegation.id };
  });
  return { delegation: await readDelegation(core, call, result.id), position: BigInt(position) };
}

/** Ends every delegation of a person who is being erased, and leaves only its ids, codes and times. Their subjects are locked. */
export async function eraseDelegations(change: Change, personId: string): Promise<void> {
  const { em, majority, now } = change;
  for (const { delegation } of await findDelegations(em, majority, now, { personId })) {
    const { id, ending } = delegation;
    const stripped = { ...delegation, evidence: undefined, subjectName: "", delegateName: "" };
    if (!ending) await markEnded(change, stripped, "");
    else
      await em.nativeUpdate(
        DelegationRow,
        { id },
        { body: toBody({ ...stripped, ending: { ...ending, reason: "" } }) },
      );
  }
}
