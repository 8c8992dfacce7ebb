import type { IncomingHttpHeaders } from "node:http";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Compression, UniversalServerRequest } from "@connectrpc/connect/protocol";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import { invalid } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import type { Encoded } from "./endpoint.ts";
import { malformed, messageTooLarge } from "./failures.ts";
import type { Meter } from "./meter.ts";

// Connect would decode a request before anyone knew its caller, and has no hook for a decoder. So a call reads its own
// request, as bytes, and Connect is given an empty one in its place.

const compressions = [compressionGzip, compressionBrotli];

/** For Connect, which negotiates them and compresses replies, but must leave the empty request as it is. */
export const replyCompressions: Compression[] = compressions.map((one) => ({
  ...one,
  decompress: async (bytes) => new Uint8Array(bytes),
}));

/** A byte of flags, and four of length. */
const prefixBytes = 5;
const compressedFlag = 1;

/** How a request's messages are sent. Connect refuses a content type or an encoding that it does not know. */
export interface Framing {
  format: Encoded["format"];
  /** Only in Connect's unary protocol is the message the whole body. */
  isEnveloped: boolean;
  encoding: string | undefined;
}

export function parseFraming(headers: IncomingHttpHeaders): Framing {
  const type = headers["content-type"]?.toLowerCase() ?? "";
  const prefix = /^application\/(grpc|connect)/.exec(type)?.[1];
  const encoding =
    headers[{ grpc: "grpc-encoding", connect: "connect-content-encoding" }[prefix ?? ""] ?? "content-encoding"];
  return {
    format: type.includes("json") ? "json" : "binary",
    isEnveloped: prefix !== undefined,
    encoding: encoding?.toString() || undefined,
  };
}

export function withEmptyMessage(request: UniversalServerRequest, framing: Framing): UniversalServerRequest {
  const message = Buffer.from(framing.format === "json" ? "{}" : "");
  async function* body(): AsyncIterable<Uint8Array> {
    yield framing.isEnveloped ? Buffer.from([0, 0, 0, 0, message.length, ...message]) : message;
  }
  request.header.delete("content-length");
  return { ...request, body: body() };
}

async function decompress(bytes: Uint8Array, encoding: string | undefined): Promise<Uint8Array> {
  const compression = compressions.find(({ name }) => name === encoding);
  if (!compression) throw invalid("request", "is compressed, but no header names the encoding");
  return compression.decompress(bytes, limits.messageBytes).catch((error) => {
    const isTooLarge = ConnectError.from(error).code === Code.ResourceExhausted;
    throw isTooLarge ? messageTooLarge() : invalid("request", `cannot be decompressed as ${encoding}`);
  });
}

async function discard(chunks: AsyncIterator<Uint8Array>): Promise<void> {
  while (!(await chunks.next()).done);
}

/** The body, which is read to its end even if its reader stops. */
export async function* drained(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  try {
    for (let chunk = await chunks.next(); !chunk.done; chunk = await chunks.next()) yield chunk.value;
  } finally {
    // Closed while the caller is still sending, the connection would break before they could read a refusal.
    discard(chunks).catch(() => {});
  }
}

/** Fails with OVERLOADED, part of the way through, when the node holds too many large requests. */
export async function* readMessages(
  body: AsyncIterable<Uint8Array>,
  { format, isEnveloped, encoding }: Framing,
  meter: Meter,
): AsyncIterable<Encoded> {
  let chunks: Uint8Array[] = [];
  let length = 0;
  let needed = prefixBytes;
  for await (const chunk of body) {
    if (chunk.length > 0) chunks.push(chunk);
    length += chunk.length;
    if (!isEnveloped && length > limits.messageBytes) throw messageTooLarge();
    meter.add(chunk.length);
    while (isEnveloped && length >= needed) {
      const [only] = chunks as [Uint8Array];
      const held = chunks.length > 1 ? Buffer.concat(chunks) : Buffer.from(only.buffer, only.byteOffset, length);
      chunks = [held];
      needed = prefixBytes + held.readUInt32BE(1);
      if (needed > prefixBytes + limits.messageBytes) throw messageTooLarge();
      if (length < needed) break;
      const bytes = held.subarray(prefixBytes, needed);
      if (held.readUInt8(0) > compressedFlag) throw malformed();
      yield { format, bytes: held[0] === compressedFlag ? await decompress(bytes, encoding) : bytes };
      [chunks, length, needed] = [[held.subarray(needed)], length - needed, prefixBytes];
    }
  }
  if (isEnveloped && length > 0) throw malformed();
  if (isEnveloped) return;
  const bytes = Buffer.concat(chunks);
  yield {
    format,
    bytes: encoding === undefined || encoding === "identity" ? bytes : await decompress(bytes, encoding),
  };
}

export async function onlyMessage(messages: AsyncIterable<Encoded>): Promise<Encoded> {
  const read: Encoded[] = [];
  for await (const message of messages) if (read.push(message) > 1) break;
  if (!read[0] || read.length > 1) throw invalid("request", "must be exactly one message");
  return read[0];
}
