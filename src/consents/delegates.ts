import { create } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import { type Consent, DelegateSchema, Relationship } from "../../gen/consentd/v1/consent_pb.ts";
import { illegalState, invalid, notFound, notPermitted } from "../common/errors.ts";
import type { Call } from "../core/call.ts";
import { findDelegation } from "../core/caller.ts";
import type { Change } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { isLive } from "../decision/matching.ts";
import { toConsentFacts } from "../decision/terms.ts";
import { SubjectRow } from "../store/entities/subjects.ts";
import { isMinor } from "../subjects/majority.ts";
import { parseSubject } from "../subjects/ref.ts";
import { findSubjectId } from "../subjects/store.ts";

const lockKey = "hashtextextended('delegate ' || ?, 0)";

/** Waits for the changes that are naming a person as a delegate, and bars more until this one ends. Call it before locking any subject. */
export async function barDelegation(em: EntityManager, subjectId: string): Promise<void> {
  await em.execute(`select pg_advisory_xact_lock(${lockKey})`, [subjectId]);
}

/** The id of a person who may be a subject's delegate. They cannot be erased until this change ends. */
export async function holdDelegate(
  { em, majority, now }: Change,
  named: string,
  subjectId: string,
  field: string,
  thing = "consent",
): Promise<string> {
  const id = await findSubjectId(em, parseSubject(named, field));
  if (id === undefined) throw notFound(field, "subject");
  if (id === subjectId) throw invalid(field, `cannot be the subject of the ${thing}`);
  // It must not wait: it holds the subject's lock, which the delegate's erasure may need.
  const [{ held }] = await em.execute<[{ held: boolean }]>(`select pg_try_advisory_xact_lock_shared(${lockKey}) held`, [
    id,
  ]);
  if (!held) throw illegalState("delegate", "being erased", "give their name instead, or retry");
  if ((await em.count(SubjectRow, { id, eraseTime: null })) === 0) throw notFound(field, "subject");
  if (await isMinor(em, majority, id, now)) throw invalid(field, "is a minor, and a minor cannot be a delegate");
  return id;
}

/**
 * Names the delegate who is acting, if one is. Otherwise it keeps the delegate's id in place of whatever named them,
 * so that no identifier is stored with a consent.
 */
export async function resolveDelegate(change: Change, consent: Consent, field: string): Promise<void> {
  const { caller } = change;
  const delegation = findDelegation(caller);
  if (delegation) {
    const { id: delegationId, relationship, delegate: subject, delegateName: name } = delegation;
    consent.delegate = create(DelegateSchema, { relationship, name, subject, delegationId });
    return;
  }
  const { delegate, subjectId } = consent;
  if (delegate) delegate.delegationId = "";
  if (!delegate?.subject) return;
  // Anyone else could use this field to learn who is enrolled, or to show a stranger the consent.
  if (caller.kind === "partner" || caller.kind === "subject")
    throw notPermitted(`${field}: only a controller may link a delegate; give a name`);
  delegate.subject = await holdDelegate(change, delegate.subject, subjectId, field);
}

/** Who may read and revoke a consent because it names them. One who acted under a delegation has only its powers. */
export function findConsentDelegateId({ delegate }: Consent): string | undefined {
  return delegate?.delegationId ? undefined : delegate?.subject || undefined;
}

/** Of a signed-in adult's consents, those that a parent gave and that they may want to withdraw. */
export async function findGivenByParent(
  core: Core,
  { caller }: Call,
  consents: Consent[],
  now: number,
): Promise<string[]> {
  if (caller.kind !== "subject" || caller.delegation) return [];
  const given = consents.filter(
    (consent) =>
      consent.subjectId === caller.subjectId &&
      consent.delegate?.relationship === Relationship.PARENT &&
      isLive(toConsentFacts(consent), now),
  );
  const isAdult = given.length > 0 && (await isMinor(core.database.em(), core, caller.subjectId, now)) === false;
  return isAdult ? given.map(({ id }) => id) : [];
}
