import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { timestampFromDate } from "@bufbuild/protobuf/wkt";
import type { EntityManager } from "@mikro-orm/postgresql";
import {
  type CreateErasureHoldRequest,
  type ErasureHold,
  ErasureHoldSchema,
  type ListErasureHoldsRequest,
  type ReleaseErasureHoldRequest,
} from "../../../gen/consentd/v1/erasure_hold_pb.ts";
import { Failure, invalid, notFound } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { toMs } from "../../common/time.ts";
import { required, shortText, uuid, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { addEntry, advanceNow, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { readTimeAfterHead } from "../../ledger/clock.ts";
import { ErasureHoldRow } from "../../store/entities/erasure-holds.ts";
import { parseSubject } from "../../subjects/ref.ts";
import { lockSubject, lockSubjectById } from "../../subjects/store.ts";
import { subjectOrOwn } from "../records/address.ts";
import { erasableId } from "./erasable.ts";

function toHold({ id, subjectId, reference, expireTime, createTime }: ErasureHoldRow): ErasureHold {
  const times = { expireTime: timestampFromDate(expireTime), createTime: timestampFromDate(createTime) };
  return create(ErasureHoldSchema, { id, subject: subjectId, reference, ...times });
}

/** Those in force by the database's clock, unless `ended` asks for the others too. The last to end comes first. */
export async function loadHolds(em: EntityManager, subjectId: string, { ended = false } = {}): Promise<ErasureHold[]> {
  const where = ended ? { subjectId } : { subjectId, expireTime: { $gt: new Date(await readTimeAfterHead(em)) } };
  const orderBy = { expireTime: "desc", id: "asc" } as const;
  return (await em.find(ErasureHoldRow, where, { orderBy, disableIdentityMap: true })).map(toHold);
}

/** For a locked subject. The reference is free text about a person, so the error says only where to read it. */
export async function checkNotHeld(em: EntityManager, subjectId: string): Promise<void> {
  const [last] = await loadHolds(em, subjectId);
  if (!last) return;
  const end = new Date(toMs(last.expireTime) as number).toISOString();
  const message = `erasure is on hold until ${end}, unless the controller releases it; ListErasureHolds says why`;
  throw new Failure("ERASURE_HELD", message, { expire_time: end });
}

export async function createErasureHold(
  core: Core,
  call: Call,
  request: CreateErasureHoldRequest,
): Promise<{ erasureHold: ErasureHold; position: bigint }> {
  const sent = required(request.erasureHold, "erasure_hold");
  const ref = parseSubject(sent.subject, "erasure_hold.subject");
  const reference = validate(shortText.regex(/\S/, "is required"), sent.reference, "erasure_hold.reference");
  const end = toMs(required(sent.expireTime, "erasure_hold.expire_time")) as number;
  const { result, position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const { em } = change;
    const subjectId = (await lockSubject(em, ref))?.id;
    if (!subjectId) throw notFound("erasure_hold.subject", "subject");
    await advanceNow(change);
    if (end <= change.now) throw invalid("erasure_hold.expire_time", "must be in the future");
    if ((await loadHolds(em, subjectId)).length >= limits.list) {
      const message = `subject: already has ${limits.list} holds, the most there can be; release some`;
      throw new Failure("QUOTA_EXCEEDED", message, { limit: String(limits.list), field: "subject" });
    }
    const id = randomUUID();
    const times = { expireTime: new Date(end), createTime: new Date(change.now) };
    await em.insert(ErasureHoldRow, { id, subjectId, reference, ...times });
    addEntry(change, { target: { type: "erasure_hold", id }, subjectId });
    return { id };
  });
  const row = await core.database.em().findOne(ErasureHoldRow, result.id);
  return { erasureHold: row ? toHold(row) : create(ErasureHoldSchema, result), position: BigInt(position) };
}

export async function listErasureHolds(
  core: Core,
  call: Call,
  request: ListErasureHoldsRequest,
): Promise<{ erasureHolds: ErasureHold[] }> {
  const em = core.database.em();
  return { erasureHolds: await loadHolds(em, await erasableId(em, call, subjectOrOwn(call, request.subject))) };
}

/** Locks a hold through its subject, whose id it returns. */
async function lockHold(em: EntityManager, id: string, lockedId?: string): Promise<string> {
  const row = await em.findOne(ErasureHoldRow, { id }, { disableIdentityMap: true });
  if (!row) throw notFound("id", "erasure hold");
  if (row.subjectId === lockedId) return lockedId;
  await lockSubjectById(em, row.subjectId);
  // It may have gone, or moved to another subject, while this waited.
  return lockHold(em, id, row.subjectId);
}

export async function releaseErasureHold(
  core: Core,
  call: Call,
  request: ReleaseErasureHoldRequest,
): Promise<{ position: bigint }> {
  const id = validate(uuid, request.id, "id");
  const { position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const subjectId = await lockHold(change.em, id);
    await change.em.nativeDelete(ErasureHoldRow, { id });
    addEntry(change, { target: { type: "erasure_hold", id }, subjectId });
    return { id };
  });
  return { position: BigInt(position) };
}
