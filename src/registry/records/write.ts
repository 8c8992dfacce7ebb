import { randomUUID } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import {
  type CreateRecordRequest,
  type Record as DataRecord,
  type DeleteRecordRequest,
  RecordSchema,
  type UpdateRecordRequest,
} from "../../../gen/consentd/v1/record_pb.ts";
import { notFound, notPermitted } from "../../common/errors.ts";
import { checkEtag, required, uuid, validate } from "../../common/validate.ts";
import type { Call } from "../../core/call.ts";
import { type ClientCaller, isClient } from "../../core/caller.ts";
import { addEntry, type Change, type Changed, runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import type { StoredResults } from "../../core/stored-results.ts";
import { camelCase } from "../../decision/apply-mask.ts";
import type { TypeRules } from "../../decision/facts.ts";
import type { FieldSet } from "../../decision/fields.ts";
import { decideProvide } from "../../gate/provide.ts";
import { RecordRow } from "../../store/entities/records.ts";
import type { SubjectRow } from "../../store/entities/subjects.ts";
import type { SubjectRef } from "../../subjects/ref.ts";
import { lockSubject, raiseVersion } from "../../subjects/store.ts";
import { withPaths } from "../update-paths.ts";
import { parseRecordType, subjectOrOwn } from "./address.ts";
import { fieldsToWrite, parseValues, prepareToStore } from "./values.ts";

/** A write that has been let in, with its subject locked. */
interface Write {
  change: Change;
  writer: ClientCaller;
  subject: SubjectRow;
  type: TypeRules;
  /** Undefined for a deletion. */
  fields: FieldSet | undefined;
}

/** A partner passes the gate; a controller maintains the registry, as it does individuals. `prepare` writes nothing. */
async function admit<Prepared>(
  core: Core,
  change: Change,
  ref: SubjectRef,
  type: TypeRules,
  fields: FieldSet | undefined,
  prepare: (write: Write) => Promise<Prepared>,
): Promise<Prepared> {
  const { caller: writer } = change;
  // The decision rule allows subjects anything of their own, but a record is its provider's word.
  if (!isClient(writer)) throw notPermitted("only a client may write records");
  const found = await lockSubject(change.em, ref);
  const prepareFor = (subject: SubjectRow): Promise<Prepared> => prepare({ change, writer, subject, type, fields });
  if (writer.kind !== "controller") return decideProvide(core, change, found, type, fields, prepareFor);
  if (!found) throw notFound("subject", "subject");
  return prepareFor(found);
}

/** To a partner, another provider's record looks like none: leave to provide is not leave to know what else there is. */
async function findWritable({ change, writer, subject, type }: Write, id: string, field: string): Promise<RecordRow> {
  const row = await change.em.findOne(RecordRow, { id, subjectId: subject.id, resourceType: type.id });
  if (row && (writer.kind === "controller" || row.providerId === writer.clientFacts.organizationId)) return row;
  throw notFound(field, writer.kind === "controller" ? "record" : "record among those that your organization provided");
}

async function recordWrite({ change, subject, type, fields }: Write, id: string): Promise<void> {
  await raiseVersion(change.em, subject);
  addEntry(change, {
    target: { type: "record", id },
    subjectId: subject.id,
    resourceType: type.id,
    requestedMask: fields === undefined ? undefined : camelCase(type.fields.toPaths(fields).join(",")),
  });
}

interface Written {
  record: DataRecord;
  position: bigint;
}

function toWritten({ result: { id, etag }, position }: Changed<StoredResults["idAndEtag"]>): Written {
  return { record: create(RecordSchema, { id, etag }), position: BigInt(position) };
}

export async function createRecord(core: Core, call: Call, request: CreateRecordRequest): Promise<Written> {
  const sent = required(request.record, "record");
  const ref = subjectOrOwn(call, request.subject);
  const changed = await runChange(core, call, { request, stores: "idAndEtag" }, async (change) => {
    const type = parseRecordType(change.catalog, sent.resourceType, "record.resource_type");
    const { data, etag } = prepareToStore(parseValues(change.catalog, type, sent.data ?? {}));
    const write = await admit(core, change, ref, type, type.fields.toSet(Object.keys(data)), async (write) => write);
    const [id, now] = [randomUUID(), new Date(change.now)];
    await change.em.insert(RecordRow, {
      id,
      subjectId: write.subject.id,
      resourceType: type.id,
      providerId: write.writer.clientFacts.organizationId,
      data,
      etag,
      createTime: now,
      updateTime: now,
    });
    await recordWrite(write, id);
    return { id, etag };
  });
  return toWritten(changed);
}

export async function updateRecord(core: Core, call: Call, request: UpdateRecordRequest): Promise<Written> {
  const sent = required(request.record, "record");
  const ref = subjectOrOwn(call, request.subject || sent.subjectId);
  const id = validate(uuid, sent.id, "record.id");
  const changed = await runChange(core, call, { request, stores: "idAndEtag" }, async (change) => {
    const type = parseRecordType(change.catalog, sent.resourceType, "record.resource_type");
    const values = parseValues(change.catalog, type, sent.data ?? {});
    const fields = fieldsToWrite(type, sent.data ?? {}, request.updateMask);
    const { write, updated } = await admit(core, change, ref, type, fields, async (write) => {
      const row = await findWritable(write, id, "record.id");
      checkEtag(sent.etag, row.etag, "record.etag");
      return { write, updated: prepareToStore(withPaths(row.data, values, type.fields.toPaths(fields))) };
    });
    await change.em.nativeUpdate(RecordRow, { id }, { ...updated, updateTime: new Date(change.now) });
    await recordWrite(write, id);
    return { id, etag: updated.etag };
  });
  return toWritten(changed);
}

export async function deleteRecord(
  core: Core,
  call: Call,
  request: DeleteRecordRequest,
): Promise<{ position: bigint }> {
  const ref = subjectOrOwn(call, request.subject);
  const id = validate(uuid, request.id, "id");
  const { position } = await runChange(core, call, { request, stores: "id" }, async (change) => {
    const type = parseRecordType(change.catalog, request.resourceType, "resource_type");
    // Not decided on the record's own fields: the entry of a denial would name them, and so show that it exists.
    const write = await admit(core, change, ref, type, undefined, async (write) => {
      const row = await findWritable(write, id, "id");
      checkEtag(request.etag, row.etag, "etag");
      return write;
    });
    await change.em.nativeDelete(RecordRow, { id });
    await recordWrite(write, id);
    return { id };
  });
  return { position: BigInt(position) };
}
