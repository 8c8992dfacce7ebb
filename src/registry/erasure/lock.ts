import { LockMode } from "@mikro-orm/core";
import { barDelegation } from "../../consents/delegates.ts";
import { StaleCallError } from "../../core/call.ts";
import type { Change } from "../../core/change.ts";
import { DelegationRow } from "../../store/entities/delegations.ts";
import { SubjectRow } from "../../store/entities/subjects.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { erasableId } from "./erasable.ts";
import { delegatedTo } from "./plan.ts";

/** Locks a person, and those whose consents or delegations name them as a delegate: in order of id, so that two erasures cannot deadlock. */
export async function lockForErasure(change: Change, ref: SubjectRef): Promise<SubjectRow | undefined> {
  const { em } = change;
  const id = await erasableId(em, change, ref);
  await barDelegation(em, id);
  const delegations = await em.find(DelegationRow, { delegateId: id });
  const wardIds = [...(await delegatedTo(em, id)), ...delegations].map(({ subjectId }) => subjectId);
  const locked = await em.find(
    SubjectRow,
    { id: [id, ...wardIds] },
    { lockMode: LockMode.PESSIMISTIC_WRITE, orderBy: { id: "asc" } },
  );
  // The identifier may have moved while this waited.
  if ((await erasableId(em, change, ref)) !== id) throw new StaleCallError();
  return locked.find((subject) => subject.id === id);
}
