import type { EntityManager } from "@mikro-orm/postgresql";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { illegalState, invalid, notFound, notPermitted } from "../common/errors.ts";
import type { Change } from "../core/change.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { parseSubject } from "../subjects/ref.ts";
import { findSubjectId } from "../subjects/store.ts";

const lockKey = "hashtextextended('delegate ' || ?, 0)";

/** Waits for the changes that are naming a person as a delegate, and bars more until this one ends. Call it before locking any subject. */
export async function barDelegation(em: EntityManager, subjectId: string): Promise<void> {
  await em.execute(`select pg_advisory_xact_lock(${lockKey})`, [subjectId]);
}

/** Keeps the delegate's id in place of whatever named them, so that no identifier is stored with a consent. */
export async function resolveDelegate(
  { em, caller }: Change,
  { delegate, subjectId }: Consent,
  field: string,
): Promise<void> {
  if (!delegate?.subject) return;
  // Anyone else could use this field to learn who is enrolled, or to show a stranger the consent.
  if (caller.kind === "partner" || caller.kind === "subject")
    throw notPermitted(`${field}: only a controller may link a delegate; give a name`);
  const id = await findSubjectId(em, parseSubject(delegate.subject, field));
  if (id === undefined) throw notFound(field, "subject");
  if (id === subjectId) throw invalid(field, "cannot be the subject of the consent");
  // It must not wait: it holds the subject's lock, which the delegate's erasure may need.
  const [{ held }] = await em.execute<[{ held: boolean }]>(`select pg_try_advisory_xact_lock_shared(${lockKey}) held`, [
    id,
  ]);
  if (!held) throw illegalState("delegate", "being erased", "give their name instead, or retry");
  if ((await em.count(SubjectRow, { id, eraseTime: null })) === 0) throw notFound(field, "subject");
  delegate.subject = id;
}
