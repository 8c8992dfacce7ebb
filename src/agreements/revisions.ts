import { hash, randomBytes, randomUUID } from "node:crypto";
import { type DescMessage, fromJson, type JsonValue, type MessageShape } from "@bufbuild/protobuf";
import type { EntityManager } from "@mikro-orm/postgresql";
import canonicalize from "canonicalize";
import type { ActorJson } from "../../gen/consentd/v1/access_pb.ts";
import { notFound } from "../common/errors.ts";
import { mapInSlices } from "../common/import-rows.ts";
import { uuid, validate } from "../common/validate.ts";
import { toActor } from "../core/caller.ts";
import type { Change } from "../core/change.ts";
import { findPlaceholder } from "../core/entry-time.ts";
import { executeFor } from "../store/bulk.ts";
import { encryptRow } from "../store/encryption/columns.ts";
import { getKeys } from "../store/encryption/entity-manager.ts";
import { RevisionRow } from "../store/entities/consents.ts";
import type { SubjectRow } from "../store/entities/subjects.ts";

export interface Revised {
  objectType: string;
  objectId: string;
  /** Counts from 1. */
  number: number;
  data: JsonValue;
  /** The subject whose object it is, with its version already raised. */
  subject?: Pick<SubjectRow, "id" | "version">;
}

/** Stores an object's next revision, linked by hash to the one before. The caller holds the object's lock. */
export async function addRevision(change: Change, revised: Revised): Promise<RevisionRow> {
  const { objectType, objectId, number } = revised;
  const predecessor =
    number > 1 ? await change.em.findOneOrFail(RevisionRow, { objectType, objectId, number: number - 1 }) : undefined;
  const row = toRevisionRow(change, revised, predecessor?.hash);
  await change.em.insert(RevisionRow, row);
  return row;
}

export function toRevisionRow(
  change: Change,
  { objectType, objectId, number, data, subject }: Revised,
  predecessorHash: string | undefined,
): RevisionRow {
  const actor = toActor(change.caller);
  const placeholder = findPlaceholder(change, data);
  const snapshot = canonicalize({
    objectType,
    objectId,
    number,
    data,
    time: placeholder ?? new Date(change.now).toISOString(),
    // Partners read policies and agreements, so only the ledger says which member of staff wrote one.
    actor: subject ? actor : { clientId: actor.clientId },
    predecessorHash,
    // The hash outlives an erasure in the ledger. Without the salt, erased text cannot be guessed from it.
    salt: randomBytes(16).toString("base64url"),
  }) as string;
  const row = {
    id: randomUUID(),
    objectType,
    objectId,
    number,
    subjectId: subject?.id,
    subjectVersion: subject?.version,
    snapshot,
    hash: hash("sha256", snapshot, "hex"),
  };
  // Its hash is not final, so it must be the object's last revision in this change.
  if (placeholder) change.stamps.revisions.push({ ...row });
  return row;
}

const insertSql = `
  insert into revisions (id, object_type, object_id, number, subject_id, subject_version, snapshot, personal, hash)
  select * from json_to_recordset($1::json) r(
    id uuid, "objectType" text, "objectId" text, number integer, "subjectId" uuid, "subjectVersion" integer,
    snapshot text, personal bytea, hash text)`;

/** One statement, since an import or an erasure makes thousands. */
export async function insertRevisions(em: EntityManager, rows: RevisionRow[]): Promise<void> {
  await executeFor(em, await mapInSlices(rows, (row) => encryptRow(getKeys(em), "revisions", row.id, row)), insertSql);
}

interface RevisionSnapshot {
  data?: JsonValue;
  time?: string;
  actor?: ActorJson;
  predecessorHash?: string;
  erased?: boolean;
}

/** An erasure may have left any part out. */
export function parseSnapshot({ snapshot }: RevisionRow): RevisionSnapshot {
  return JSON.parse(snapshot || "{}");
}

/** The object as a revision has it. */
export function parseRevisionData<Schema extends DescMessage>(schema: Schema, row: RevisionRow): MessageShape<Schema> {
  return fromJson(schema, parseSnapshot(row).data ?? {}, { ignoreUnknownFields: true });
}

/** A revision by its id, which must be one of `object`'s if that is given. */
export async function findRevision(
  em: EntityManager,
  id: string,
  field: string,
  object?: Pick<Revised, "objectType" | "objectId">,
): Promise<RevisionRow> {
  const row = await em.findOne(RevisionRow, { id: validate(uuid, id, field), ...object });
  if (!row) throw notFound(field, "revision");
  return row;
}
