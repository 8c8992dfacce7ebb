import { LockMode } from "@mikro-orm/core";
import type { EntityManager } from "@mikro-orm/postgresql";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { hashIdentifier } from "../store/encryption/hashes.ts";
import { IdentifierRow, SubjectRow } from "../store/entities/subjects.ts";
import { findSurvivorId } from "../store/merged-ids.ts";
import { isIdentifier, type SubjectRef, toKeys } from "./ref.ts";

/** The id that a reference leads to. An erased subject's id leads to itself, so that their history can be found. */
export async function findSubjectId(em: EntityManager, ref: SubjectRef): Promise<string | undefined> {
  if (!isIdentifier(ref)) return findSurvivorId(em, ref);
  for (const key of toKeys(ref)) {
    const found = await em.findOne(IdentifierRow, { key: hashIdentifier(getKeys(em), key) });
    if (found) return found.subjectId;
  }
  return undefined;
}

/** Locks a subject, erased or not. Every change to a subject, its consents or its records starts here. */
export async function lockSubjectById(em: EntityManager, id: string): Promise<SubjectRow | undefined> {
  const subject = (await em.findOne(SubjectRow, { id }, { lockMode: LockMode.PESSIMISTIC_WRITE })) ?? undefined;
  // They may have been merged while this waited, and what was theirs is then the survivor's.
  const survivorId = subject?.eraseTime ? await findSurvivorId(em, id) : id;
  return survivorId === id ? subject : lockSubjectById(em, survivorId);
}

/** Locks the subject that a reference leads to. Undefined if there is none, or they were erased. */
export async function lockSubject(em: EntityManager, ref: SubjectRef): Promise<SubjectRow | undefined> {
  const id = await findSubjectId(em, ref);
  const subject = id === undefined ? undefined : await lockSubjectById(em, id);
  if (!subject || subject.eraseTime) return undefined;
  // The identifier may have moved while this waited for the lock.
  return (await findSubjectId(em, ref)) === id ? subject : lockSubject(em, ref);
}

/** A change raises the version on its copy of a locked subject, and then stores it. */
export type Versioned = { id: string; version: number };
type Columns = Partial<Pick<SubjectRow, "data" | "restrictions" | "eraseTime">>;

/** Stores the version to which a change has raised a locked subject, with any columns that change with it. */
export async function saveVersion(em: EntityManager, { id, version }: Versioned, columns: Columns = {}): Promise<void> {
  const updated = await em.nativeUpdate(SubjectRow, { id, version: { $lt: version } }, { ...columns, version });
  if (updated === 0) throw new Error("a subject was changed through a stale copy of its row");
}

/** A new version sends back any decision on the subject that was made before it and has yet to be appended. */
export async function raiseVersion(em: EntityManager, subject: Versioned, columns?: Columns): Promise<void> {
  subject.version++;
  await saveVersion(em, subject, columns);
}
