import { type DescMessage, fromBinary, fromJsonString, type Message } from "@bufbuild/protobuf";
import { Failure } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import type { Received } from "../endpoint.ts";
import { messageTooLarge, undecodable } from "../failures.ts";
import { countBinaryItems } from "./count-binary.ts";
import { countJsonItems } from "./count-json.ts";

const utf8 = new TextDecoder();

/**
 * An item takes two bytes, so a very small request holds too few to matter. A small batch is spared the count too: it
 * is the hot path, and its items are counted as decisions in progress.
 */
function needsCounting({ name }: DescMessage, bytes: Uint8Array): boolean {
  return bytes.length > (name.startsWith("Batch") ? limits.smallRequestBytes : 2 * limits.batch);
}

/**
 * Two bytes can become an object of a hundred, so a request's items are counted before they are built. `onCounted`
 * may refuse them by throwing a Failure, which is all that this throws.
 */
export function decodeRequest(schema: DescMessage, received: Received, onCounted?: (items: number) => void): Message {
  if ("$typeName" in received) return received;
  const { bytes, format } = received;
  if (bytes.length > limits.messageBytes) throw messageTooLarge();
  try {
    const text = format === "json" ? utf8.decode(bytes) : undefined;
    if (needsCounting(schema, bytes)) {
      const items = text === undefined ? countBinaryItems(schema, bytes) : countJsonItems(schema, text);
      onCounted?.(items);
    }
    if (text === undefined) return fromBinary(schema, bytes, { readUnknownFields: false });
    // A mistyped `expireTime` that was ignored would give a year's consent.
    return fromJsonString(schema, text, { ignoreUnknownFields: false });
  } catch (error) {
    throw error instanceof Failure ? error : undecodable(error);
  }
}
