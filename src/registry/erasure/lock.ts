import { StaleCall } from "../../access/call.ts";
import type { Change } from "../../access/change.ts";
import type { SubjectRef } from "../../access/subject-ref.ts";
import { lockSubjectById } from "../../access/subjects.ts";
import { barDelegation } from "../../consents/delegates.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import { erasableId } from "./erasable.ts";
import { delegatedTo } from "./plan.ts";

/** Locks a person, and those whose consents name them as a delegate: in order of id, so that two erasures cannot deadlock. */
export async function lockForErasure(change: Change, ref: SubjectRef): Promise<SubjectRow | undefined> {
  const { em } = change;
  const id = await erasableId(em, change, ref);
  await barDelegation(em, id);
  const wardIds = (await delegatedTo(em, id)).map(({ subjectId }) => subjectId);
  let subject: SubjectRow | undefined;
  for (const next of [...new Set([id, ...wardIds])].sort()) {
    const locked = await lockSubjectById(em, next);
    if (next === id) subject = locked;
  }
  // The identifier may have moved while this waited.
  if ((await erasableId(em, change, ref)) !== id) throw new StaleCall();
  return subject;
}
