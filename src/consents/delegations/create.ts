import { randomUUID } from "node:crypto";
import { create, fromJson } from "@bufbuild/protobuf";
import { z } from "zod";
import { ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import { Relationship } from "../../../gen/consentd/v1/consent_pb.ts";
import {
  type CreateDelegationRequest,
  type Delegation,
  DelegationSchema,
  DelegationState,
} from "../../../gen/consentd/v1/delegation_pb.ts";
import { Failure, invalid, notFound } from "../../common/errors.ts";
import { toMs, toTimestamp } from "../../common/time.ts";
import { required, shortText, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { toActor } from "../../core/caller.ts";
import { advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { findDelegations } from "../../subjects/delegations.ts";
import { isMinor } from "../../subjects/majority.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { lockSubject } from "../../subjects/store.ts";
import { holdDelegate } from "../delegates.ts";
import { delegateShape } from "../prepare.ts";
import { readDelegation } from "./read.ts";
import { saveDelegation } from "./store.ts";

const { relationship, evidence } = delegateShape.shape;
const shape = z.object({ relationship, evidence, subjectName: shortText, delegateName: shortText });

async function checkIsChild({ em, majority, now }: Change, subjectId: string): Promise<void> {
  const minor = await isMinor(em, majority, subjectId, now);
  if (minor) return;
  const remedy = minor === undefined ? "has no birth date; record it first" : "has come of age";
  throw invalid("delegation.relationship", `a parent acts only for a minor, and the subject ${remedy}`);
}

/** With two, ending one would leave the authority in place. */
async function checkIsFirst({ em, majority, now }: Change, subjectId: string, delegateId: string): Promise<void> {
  const found = await findDelegations(em, majority, now, { subjectId, delegateId });
  const states: DelegationState[] = [DelegationState.ACTIVE, DelegationState.SUSPENDED];
  if (!found.some(({ delegation }) => states.includes(delegation.state))) return;
  const field = "delegation.delegate";
  throw new Failure("ALREADY_EXISTS", `${field}: already has a delegation for this subject; end it first`, { field });
}

export async function createDelegation(
  core: Core,
  call: Call,
  request: CreateDelegationRequest,
): Promise<{ delegation: Delegation; position: bigint }> {
  const sent = required(request.delegation, "delegation");
  const ref = parseSubject(sent.subject, "delegation.subject");
  required(sent.evidence, "delegation.evidence");
  validate(shape, sent, "delegation");
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const subject = await lockSubject(change.em, ref);
    if (!subject) throw notFound("delegation.subject", "subject");
    await advanceNow(change);
    const end = toMs(sent.expireTime);
    if (end !== undefined && end <= change.now) throw invalid("delegation.expire_time", "must be in the future");
    const delegateId = await holdDelegate(change, sent.delegate, subject.id, "delegation.delegate", "delegation");
    if (sent.relationship === Relationship.PARENT) await checkIsChild(change, subject.id);
    await checkIsFirst(change, subject.id, delegateId);
    const delegation = create(DelegationSchema, {
      id: randomUUID(),
      subject: subject.id,
      delegate: delegateId,
      relationship: sent.relationship,
      evidence: sent.evidence,
      expireTime: toTimestamp(end),
      subjectName: sent.subjectName,
      delegateName: sent.delegateName,
      creator: fromJson(ActorSchema, toActor(change.caller)),
      createTime: toTimestamp(change.now),
    });
    await saveDelegation(change, delegation);
    return { id: delegation.id };
  });
  return { delegation: await readDelegation(core, call, result.id), position: BigInt(position) };
}
