import { type DescMessage, type Message, toBinary } from "@bufbuild/protobuf";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { type FieldMask, FieldMaskSchema } from "@bufbuild/protobuf/wkt";
import { type Access, AccessSchema } from "../../gen/consentd/v1/access_pb.ts";
import {
  type BatchCheckAccessResponse,
  BatchCheckAccessResponseSchema,
  type CheckAccessResponse,
  CheckAccessResponseSchema,
  CheckResultSchema,
} from "../../gen/consentd/v1/consent_service_pb.ts";

// The replies to checks, encoded with less work than `toBinary` does. A test holds the two to the same bytes.

const { field } = AccessSchema;
type Field = { number: number };

/** Kept between replies, so that its buffer need not grow again. */
const writer = new BinaryWriter();

/** The gate hands out the same few masks, and never changes one. */
const encodedMasks = new WeakMap<FieldMask, Uint8Array>();

const delimited = ({ number }: Field): BinaryWriter => writer.tag(number, WireType.LengthDelimited);

function writeText(to: Field, text: string): void {
  if (text !== "") delimited(to).string(text);
}

function writeMask(to: Field, mask: FieldMask | undefined): void {
  if (!mask) return;
  let bytes = encodedMasks.get(mask);
  if (!bytes) {
    bytes = toBinary(FieldMaskSchema, mask);
    encodedMasks.set(mask, bytes);
  }
  delimited(to).bytes(bytes);
}

function writeAccess(to: Field, access: Access): void {
  const { decision, reason, expireTime, position, denialCause } = access;
  delimited(to).fork();
  if (decision) writer.tag(field.decision.number, WireType.Varint).int32(decision);
  if (reason) writer.tag(field.reason.number, WireType.Varint).int32(reason);
  writeMask(field.allowedMask, access.allowedMask);
  writeMask(field.withheldMask, access.withheldMask);
  if (expireTime) {
    delimited(field.expireTime).fork();
    if (expireTime.seconds) writer.tag(1, WireType.Varint).int64(expireTime.seconds);
    if (expireTime.nanos) writer.tag(2, WireType.Varint).int32(expireTime.nanos);
    writer.join();
  }
  writeText(field.purpose, access.purpose);
  if (position) writer.tag(field.position.number, WireType.Varint).int64(position);
  writeText(field.subjectId, access.subjectId);
  for (const id of access.consentIds) delimited(field.consentIds).string(id);
  writeMask(field.grantedMask, access.grantedMask);
  writeText(field.scope, access.scope);
  writeText(field.clientId, access.clientId);
  writeText(field.tokenId, access.tokenId);
  writeText(field.resourceType, access.resourceType);
  if (denialCause) writer.tag(field.denialCause.number, WireType.Varint).int32(denialCause);
  writer.join();
}

function writeCheck({ access }: CheckAccessResponse): void {
  if (access) writeAccess(CheckAccessResponseSchema.field.access, access);
}

function writeBatch({ results }: BatchCheckAccessResponse): void {
  for (const item of results) {
    delimited(BatchCheckAccessResponseSchema.field.results).fork();
    if (item.result.case === "access") writeAccess(CheckResultSchema.field.access, item.result.value);
    else writer.raw(toBinary(CheckResultSchema, item));
    writer.join();
  }
}

const writers = new Map<DescMessage, (reply: never) => void>([
  [CheckAccessResponseSchema, writeCheck],
  [BatchCheckAccessResponseSchema, writeBatch],
]);

/** `toBinary` for one schema. */
export function encoderFor(schema: DescMessage): (message: Message) => Uint8Array {
  const write = writers.get(schema);
  if (!write) return (message) => toBinary(schema, message);
  return (message) => {
    try {
      write(message as never);
    } catch (error) {
      writer.finish(); // Or the next reply would begin with part of this one.
      throw error;
    }
    return writer.finish();
  };
}
