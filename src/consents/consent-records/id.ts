import { hash } from "node:crypto";

/** A name-based UUID (version 8, RFC 9562). Being derived from the pair, no race can give one pair two records. */
export function deriveRecordId(subjectId: string, agreementRevisionId: string): string {
  const bytes = hash("sha256", `consent record ${subjectId} ${agreementRevisionId}`, "buffer");
  bytes.writeUInt8((bytes.readUInt8(6) & 0x0f) | 0x80, 6);
  bytes.writeUInt8((bytes.readUInt8(8) & 0x3f) | 0x80, 8);
  return bytes.toString("hex", 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}
