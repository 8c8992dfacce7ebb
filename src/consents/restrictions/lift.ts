import { create, fromJson } from "@bufbuild/protobuf";
import { ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import { EndingSchema } from "../../../gen/consentd/v1/consent_pb.ts";
import {
  type LiftRestrictionRequest,
  type Restriction,
  RestrictionKind,
  RestrictionState,
} from "../../../gen/consentd/v1/restriction_pb.ts";
import { notPermitted } from "../../common/errors.ts";
import { longText, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { toActor } from "../../core/caller.ts";
import { type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { entryTime } from "../../core/entry-time.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { lockSubjectById } from "../../subjects/store.ts";
import { checkMaySee, readRestriction, restrictionStateAt } from "./read.ts";
import { findRestriction, saveRestriction } from "./store.ts";

/** A restriction is locked through its subject, and read again once the lock is held. */
async function lockRestriction({ em }: Change, id: string): Promise<{ restriction: Restriction; subject: SubjectRow }> {
  const subject = (await lockSubjectById(em, (await findRestriction(em, id)).subject)) as SubjectRow;
  return { subject, restriction: await findRestriction(em, id) };
}

export async function liftRestriction(
  core: Core,
  call: Call,
  request: LiftRestrictionRequest,
): Promise<{ restriction: Restriction; position: bigint }> {
  const isSubject = call.caller.kind === "subject";
  const reason = validate(isSubject ? longText : longText.regex(/\S/, "is required"), request.reason, "reason");
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const { caller, now } = change;
    const { restriction, subject } = await lockRestriction(change, request.id);
    checkMaySee(caller, restriction);
    if (isSubject && restriction.kind !== RestrictionKind.OPT_OUT) {
      throw notPermitted("a subject may lift only an opt-out; ask the controller to lift a block");
    }
    if (restrictionStateAt(restriction, now) === RestrictionState.ACTIVE) {
      const actor = fromJson(ActorSchema, toActor(caller));
      const time = entryTime(change, "restriction", restriction.id);
      restriction.lifting = create(EndingSchema, { time, actor, reason });
      await saveRestriction(change, subject, restriction);
    }
    return { id: restriction.id };
  });
  return { restriction: await readRestriction(core, call, result.id), position: BigInt(position) };
}
