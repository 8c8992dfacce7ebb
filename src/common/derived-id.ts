import { hash } from "node:crypto";
import { formatUuid } from "./uuid.ts";

/** A name-based UUID (version 8, RFC 9562). */
export function deriveId(name: string): string {
  const bytes = hash("sha256", name, "buffer");
  bytes.writeUInt8((bytes.readUInt8(6) & 0x0f) | 0x80, 6);
  bytes.writeUInt8((bytes.readUInt8(8) & 0x3f) | 0x80, 8);
  return formatUuid(bytes);
}
