import { randomUUID } from "node:crypto";
import { create, fromJson } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { ActorSchema } from "../../../gen/consentd/v1/access_pb.ts";
import {
  type MergeIndividualsRequest,
  type MergeIndividualsResponse,
  MergeIndividualsResponseSchema,
} from "../../../gen/consentd/v1/merge_pb.ts";
import type { Restriction } from "../../../gen/consentd/v1/restriction_pb.ts";
import { invalid } from "../../common/errors.ts";
import { readRestriction, toRestrictionView } from "../../consents/restrictions/read.ts";
import { saveRestriction } from "../../consents/restrictions/store.ts";
import { revokeAll } from "../../consents/revoke-all.ts";
import { loadConsents } from "../../consents/store.ts";
import type { Call } from "../../core/call.ts";
import { toActor } from "../../core/caller.ts";
import { addEntry, advanceNow, type Change, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { entryTime } from "../../core/entry-time.ts";
import { revokeTokens } from "../../credentials/tokens.ts";
import { readClock } from "../../ledger/clock.ts";
import { SignInLinkRow } from "../../store/entities/sign-in-links.ts";
import { addMergedIds, loadAllIds } from "../../store/merged-ids.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { raiseVersion } from "../../subjects/store.ts";
import { toAudience } from "../erasure/erase.ts";
import { reindexSubjects, unindexSubject } from "../search/terms.ts";
import { moveDelegate, moveDelegations } from "./delegations.ts";
import { moveConsents, moveData, moveRestrictions } from "./move.ts";
import { findPair, lockPair, type Pair, type Refs } from "./pair.ts";
import { type Plan, planMerge } from "./plan.ts";

/** A repeated call finds that both names lead to one subject. Without an earlier merge, that is a mistake. */
async function isAlreadyMerged(em: EntityManager, refs: Refs, { survivor, duplicate }: Pair): Promise<boolean> {
  if (survivor.id !== duplicate.id) return false;
  if (refs.survivor !== refs.duplicate && (await loadAllIds(em, survivor.id)).length > 1) return true;
  throw invalid("duplicate", "is the same person as subject; name two different people");
}

async function letNoesWin(change: Change, { survivor }: Pair, { optOuts, revoked }: Plan): Promise<void> {
  const placing = { subject: survivor.id, creator: fromJson(ActorSchema, toActor(change.caller)) };
  for (const optOut of optOuts) {
    const id = randomUUID();
    const createTime = entryTime(change, "restriction", id);
    await saveRestriction(change, survivor, Object.assign(optOut, placing, { id, createTime }));
  }
  await revokeAll(change, survivor, await loadConsents(change.em, survivor.id, { id: revoked.map(({ id }) => id) }));
}

export async function merge(change: Change, pair: Pair, plan: Plan): Promise<void> {
  const { em, now } = change;
  const { survivor, duplicate } = pair;
  const { data } = plan;
  // The revisions that move name versions of the duplicate, and replay expects none above the survivor's.
  Object.assign(survivor, { version: Math.max(survivor.version, duplicate.version) });
  await raiseVersion(em, survivor, { data });
  await raiseVersion(em, duplicate, { data: {}, restrictions: null, eraseTime: new Date(now) });
  await moveDelegate(em, pair, plan.consents);
  await moveDelegations(change, pair);
  await addMergedIds(em, "merged_subjects", [{ id: duplicate.id, survivorId: survivor.id }]);
  await moveData(em, pair);
  await unindexSubject(em, duplicate.id);
  await reindexSubjects(em, [{ id: survivor.id, before: survivor.data, data }]);
  // Before the consents, so that only those who could read the survivor hear of these again.
  await moveRestrictions(change, pair);
  await moveConsents(em, pair, plan.consents);
  await letNoesWin(change, pair, plan);
  // These come last, and in the order of `endTokensAndLinks`, since disabling a client may have to wait for the same rows.
  await em.nativeDelete(SignInLinkRow, { subjectId: duplicate.id });
  await revokeTokens(change, { subjectId: duplicate.id });

  const audience = toAudience(plan.consents);
  for (const { id } of [duplicate, survivor]) {
    addEntry(change, {
      target: { type: "individual", id },
      subjectId: id,
      eventType: "EVENT_TYPE_SUBJECT_MERGED",
      audience,
      survivorId: survivor.id,
      duplicateId: duplicate.id,
    });
  }
}

function toReply(call: Call, { survivor, duplicate }: Pair, plan: Plan, now: number): MergeIndividualsResponse {
  return create(MergeIndividualsResponseSchema, {
    subjectId: survivor.id,
    duplicateId: duplicate.id,
    moved: plan.moved,
    optOuts: plan.optOuts.map((optOut) => toRestrictionView(call, { ...optOut, subject: survivor.id }, now)),
    revokedConsentIds: plan.revoked.map(({ id }) => id),
  });
}

function toAlreadyMerged(subjectId: string): MergeIndividualsResponse {
  return create(MergeIndividualsResponseSchema, { subjectId, alreadyMerged: true });
}

export async function mergeIndividuals(
  core: Core,
  call: Call,
  request: MergeIndividualsRequest,
): Promise<MergeIndividualsResponse> {
  const refs = {
    survivor: parseSubject(request.subject, "subject"),
    duplicate: parseSubject(request.duplicate, "duplicate"),
  };
  if (request.validateOnly) {
    const em = core.database.em();
    const pair = await findPair(em, refs);
    if (await isAlreadyMerged(em, refs, pair)) return toAlreadyMerged(pair.survivor.id);
    const now = await readClock(core.database);
    return toReply(call, pair, await planMerge(em, call.catalog, pair, now), now);
  }

  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const { em, catalog } = change;
    const pair = await lockPair(em, refs);
    const { id } = pair.survivor;
    if (await isAlreadyMerged(em, refs, pair)) return { id, reply: undefined };
    await advanceNow(change);
    const plan = await planMerge(em, catalog, pair, change.now);
    await merge(change, pair, plan);
    return { id, reply: toReply(change, pair, plan, change.now) };
  });
  const reply = result.reply ?? toAlreadyMerged(result.id);
  // Read again, since they were given their entries' time at the commit.
  const optOuts: Restriction[] = [];
  for (const { id } of reply.optOuts) optOuts.push(await readRestriction(core, call, id));
  return { ...reply, optOuts, position: BigInt(position) };
}
