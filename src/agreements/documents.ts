import { randomUUID } from "node:crypto";
import { clone, equals, fromJson, type JsonValue, toJson } from "@bufbuild/protobuf";
import type { GenMessage } from "@bufbuild/protobuf/codegenv2";
import type { FieldMask } from "@bufbuild/protobuf/wkt";
import type { EntityManager } from "@mikro-orm/postgresql";
import type { Agreement, Policy } from "../../gen/consentd/v1/agreement_pb.ts";
import { Failure, illegalState, notFound } from "../common/errors.ts";
import { applyUpdate } from "../common/update-mask.ts";
import { checkEtag, code, formatEtag, required, validate } from "../common/validate.ts";
import { addEntry, type Change } from "../core/change.ts";
import { entryTime } from "../core/entry-time.ts";
import { DocumentRow } from "../store/entities/agreements.ts";
import type { RevisionRow } from "../store/entities/consents.ts";
import { addRevision, findRevision, parseRevisionData } from "./revisions.ts";

// A document is a policy or an agreement. The functions that write one return the id of its latest revision. They run
// alone, as changes to the catalogue do, so documents stand still while any consent is being recorded.

export type Document = Policy | Agreement;

/** What sets policies and agreements apart. */
export interface DocumentRules<D extends Document> {
  kind: "policy" | "agreement";
  schema: GenMessage<D>;
  /** Checks a document and fills in its defaults. `stored` is undefined on creation. */
  prepare(change: Change, document: D, stored: D | undefined): Promise<void> | void;
  toColumns(document: D): { active: boolean; policyId: string | null };
  checkDeletable?(change: Change, document: D): Promise<void>;
}

export interface Revised<D extends Document> {
  document: D;
  revision: RevisionRow;
}

const outputOnly = ["id", "revision", "etag", "delete_time"];

export function toDocument<D extends Document>({ schema }: DocumentRules<D>, row: DocumentRow): D {
  return fromJson(schema, row.body as JsonValue, { ignoreUnknownFields: true });
}

/** Finds a deleted one too. */
export async function findRow(em: EntityManager, kind: string, id: string, field: string): Promise<DocumentRow> {
  const row = await em.findOne(DocumentRow, { kind, id: required(id, field) });
  if (!row) throw notFound(field, kind);
  return row;
}

/** A document at a revision, or at its latest if `revisionId` is empty. */
export async function loadRevision<D extends Document>(
  em: EntityManager,
  { schema }: DocumentRules<D>,
  row: DocumentRow,
  revisionId: string,
  field: string,
): Promise<Revised<D>> {
  const revision = await findRevision(em, revisionId || row.revisionId, field, {
    objectType: row.kind,
    objectId: row.id,
  });
  return { document: parseRevisionData(schema, revision), revision };
}

async function save<D extends Document>(change: Change, rules: DocumentRules<D>, document: D): Promise<string> {
  const { kind } = rules;
  const { id } = document;
  document.revision++;
  document.etag = formatEtag(document.revision);
  const body = toJson(rules.schema, document) as JsonValue;
  const revision = await addRevision(change, { objectType: kind, objectId: id, number: document.revision, data: body });
  const columns = { ...rules.toColumns(document), deleted: !!document.deleteTime, revisionId: revision.id, body };
  if (document.revision === 1) await change.em.insert(DocumentRow, { kind, id, ...columns });
  else await change.em.nativeUpdate(DocumentRow, { kind, id }, columns);
  addEntry(change, { target: { type: kind, id, revisionHash: revision.hash } });
  return revision.id;
}

export async function addDocument<D extends Document>(
  change: Change,
  rules: DocumentRules<D>,
  sent: D,
): Promise<string> {
  const { kind } = rules;
  const field = `${kind}.id`;
  const id = validate(code, sent.id || randomUUID(), field);
  if (await change.em.count(DocumentRow, { kind, id })) {
    throw new Failure("ALREADY_EXISTS", `${field}: is taken, or was before a deletion; choose another`, { field });
  }
  const document = { ...clone(rules.schema, sent), id, revision: 0, deleteTime: undefined };
  await rules.prepare(change, document, undefined);
  return save(change, rules, document);
}

async function findToChange<D extends Document>(
  { em }: Change,
  rules: DocumentRules<D>,
  { id, etag }: { id: string; etag: string },
  prefix: string,
): Promise<{ stored: D; revisionId: string }> {
  const row = await findRow(em, rules.kind, id, `${prefix}id`);
  if (row.deleted) throw illegalState(rules.kind, "deleted", "only its revisions remain");
  const stored = toDocument(rules, row);
  checkEtag(etag, stored.etag, `${prefix}etag`);
  return { stored, revisionId: row.revisionId };
}

/** An update that changes nothing makes no revision, and so voids no signature. */
export async function reviseDocument<D extends Document>(
  change: Change,
  rules: DocumentRules<D>,
  sent: D,
  mask: FieldMask | undefined,
): Promise<string> {
  const { stored, revisionId } = await findToChange(change, rules, sent, `${rules.kind}.`);
  const document = applyUpdate(rules.schema, stored, sent, mask, outputOnly);
  await rules.prepare(change, document, stored);
  return equals(rules.schema, document, stored) ? revisionId : save(change, rules, document);
}

export async function removeDocument<D extends Document>(
  change: Change,
  rules: DocumentRules<D>,
  request: { id: string; etag: string },
): Promise<string> {
  const { stored } = await findToChange(change, rules, request, "");
  await rules.checkDeletable?.(change, stored);
  return save(change, rules, { ...stored, deleteTime: entryTime(change, rules.kind, stored.id) });
}
