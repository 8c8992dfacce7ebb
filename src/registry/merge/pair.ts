import { LockMode } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { illegalState, notFound } from "../../common/errors.ts";
import { barDelegation } from "../../consents/delegates.ts";
import { StaleCallError } from "../../core/call.ts";
import { DelegationRow } from "../../store/entities/delegations.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { findSubjectId } from "../../subjects/store.ts";
import { delegatedTo } from "../erasure/plan.ts";

export interface Pair {
  survivor: SubjectRow;
  duplicate: SubjectRow;
}

export type Refs = Record<keyof Pair, SubjectRef>;

async function findSubject(em: EntityManager, ref: SubjectRef, field: string): Promise<SubjectRow> {
  const id = await findSubjectId(em, ref);
  const subject = id && (await em.findOne(SubjectRow, { id }));
  if (!subject) throw notFound(field, "subject");
  if (!subject.eraseTime) return subject;
  // Another merge may have come between the two reads.
  if ((await findSubjectId(em, ref)) !== id) throw new StaleCallError();
  throw illegalState(field, "erased", "an erased person cannot be merged");
}

/** The two may be one subject. */
export async function findPair(em: EntityManager, refs: Refs): Promise<Pair> {
  return {
    survivor: await findSubject(em, refs.survivor, "subject"),
    duplicate: await findSubject(em, refs.duplicate, "duplicate"),
  };
}

/** Other people's consents that name this person as their delegate. */
export async function loadDelegated(em: EntityManager, delegateId: string): Promise<Consent[]> {
  return (await delegatedTo(em, delegateId)).filter(({ delegate }) => delegate?.subject === delegateId);
}

/** The two, and those for whom they act. */
async function listAffectedIds(em: EntityManager, { survivor, duplicate }: Pair): Promise<string[]> {
  const delegations = await em.find(DelegationRow, { delegateId: [survivor.id, duplicate.id] });
  const others = [...delegations, ...(await loadDelegated(em, duplicate.id))];
  return [survivor.id, duplicate.id, ...others.map(({ subjectId }) => subjectId)];
}

/** Locks everyone whom a merge changes, as an erasure does: in order of id, so that no two can deadlock. */
export async function lockPair(em: EntityManager, refs: Refs): Promise<Pair> {
  const found = await findPair(em, refs);
  for (const id of [found.survivor.id, found.duplicate.id].sort()) await barDelegation(em, id);
  const ids = await listAffectedIds(em, found);
  await em.find(
    SubjectRow,
    { id: ids },
    { fields: ["id"], lockMode: LockMode.PESSIMISTIC_WRITE, orderBy: { id: "asc" } },
  );
  // An identifier may have moved, or another merge committed, while this waited.
  const pair = await findPair(em, refs);
  const isSame = pair.survivor.id === found.survivor.id && pair.duplicate.id === found.duplicate.id;
  if (!isSame || (await listAffectedIds(em, pair)).some((id) => !ids.includes(id))) throw new StaleCallError();
  return pair;
}
