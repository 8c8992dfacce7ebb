import { hash, randomBytes, randomUUID } from "node:crypto";
import type { JsonValue } from "@bufbuild/protobuf";
import canonicalize from "canonicalize";
import { actorOf } from "../access/caller.ts";
import type { Change } from "../access/change.ts";
import { RevisionRow } from "../store/entities/consents.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";

export interface Revised {
  objectType: string;
  objectId: string;
  /** Counts from 1. */
  number: number;
  data: JsonValue;
  /** The subject whose object it is, with its version already raised. */
  subject?: SubjectRow;
}

/** Stores an object's next revision, linked by hash to the one before. The caller holds the object's lock. */
export async function addRevision(
  change: Change,
  { objectType, objectId, number, data, subject }: Revised,
): Promise<RevisionRow> {
  const predecessor =
    number > 1 ? await change.em.findOneOrFail(RevisionRow, { objectType, objectId, number: number - 1 }) : undefined;
  const snapshot = canonicalize({
    objectType,
    objectId,
    number,
    data,
    time: new Date(change.now).toISOString(),
    actor: actorOf(change.caller),
    predecessorHash: predecessor?.hash,
    // The hash outlives an erasure in the ledger. Without the salt, erased text cannot be guessed from it.
    salt: randomBytes(16).toString("base64url"),
  }) as string;
  return change.em.create(RevisionRow, {
    id: randomUUID(),
    objectType,
    objectId,
    number,
    subjectId: subject?.id,
    subjectVersion: subject?.version,
    snapshot,
    hash: hash("sha256", snapshot, "hex"),
  });
}
