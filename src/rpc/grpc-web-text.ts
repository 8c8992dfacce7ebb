import type { UniversalHandlerFn } from "@connectrpc/connect/protocol";
import { invalid } from "../common/errors.ts";

// `application/grpc-web-text` is gRPC-Web in base64, both ways. It is the official client's default, and the only
// format in which that client can read a stream. Connect does not serve it.

const textType = /^application\/grpc-web-text/i;
const binaryType = /^application\/grpc-web/i;

export function isGrpcWebText(contentType: string | undefined): boolean {
  return textType.test(contentType ?? "");
}

/** Node's decoder stops at padding and passes over what it does not know, so the text is split and checked first. */
function decodeGroups(text: string): Uint8Array {
  if (/[^A-Za-z0-9+/=]|===/.test(text)) throw invalid("request", "is not base64");
  const bytes = Buffer.alloc(Math.ceil((text.length * 3) / 4));
  let length = 0;
  for (const [part] of text.matchAll(/[^=]+/g)) length += bytes.write(part, length, "base64");
  return bytes.subarray(0, length);
}

/** A sender may pad each part that it writes, and the network may cut a part anywhere. */
export async function* decodeBase64(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  let rest = "";
  for await (const chunk of body) {
    const text =
      rest +
      Buffer.from(chunk)
        .toString("latin1")
        .replace(/[\r\n]/g, "");
    const whole = text.length - (text.length % 4);
    rest = text.slice(whole);
    yield decodeGroups(text.slice(0, whole));
  }
  yield decodeGroups(rest);
}

/** Each part is padded, so that a stream's reader can decode a message without waiting for the next. */
function encodeBase64(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const parts = body[Symbol.asyncIterator]();
  // Not a generator, which could not pass on `return` or `throw` while it waits for a message.
  const encoded: AsyncIterator<Uint8Array> = {
    async next() {
      const part = await parts.next();
      return part.done ? part : { value: Buffer.from(Buffer.from(part.value).toString("base64")) };
    },
    return: parts.return?.bind(parts),
    throw: parts.throw?.bind(parts),
  };
  return { [Symbol.asyncIterator]: () => encoded };
}

/** Shows the handler a binary call, and answers in text. The request's body is for `decodeBase64`. */
export function asGrpcWebText(handler: UniversalHandlerFn): UniversalHandlerFn {
  return async (request) => {
    const sentType = request.header.get("content-type") ?? "";
    request.header.set("content-type", sentType.replace(textType, "application/grpc-web"));
    const reply = await handler(request);
    const type = reply.header?.get("content-type");
    if (!type || !reply.body) return reply;
    reply.header?.set("content-type", type.replace(binaryType, "application/grpc-web-text"));
    return { ...reply, body: encodeBase64(reply.body) };
  };
}
