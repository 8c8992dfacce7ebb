import type { Message } from "@bufbuild/protobuf";
import { ConnectError } from "@connectrpc/connect";
import type { UniversalServerResponse } from "@connectrpc/connect/protocol";
import { errorToJsonBytes } from "@connectrpc/connect/protocol-connect";
import { compressionBrotli, compressionGzip } from "@connectrpc/connect-node";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { Failure, invalid } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { errorInfoOf, undecodable } from "./failures.ts";

// Connect's own error for a request that it cannot decode quotes the value, has no ErrorInfo, and for binary is
// INTERNAL. It has no hook for that, so these put ours in its place.

export const compressions = [compressionGzip, compressionBrotli];

const decodeError = /^(cannot decode|parse binary)|call stack|recursion/;

export function connectErrorOf(error: unknown, headers?: Record<string, string>): unknown {
  if (!(error instanceof Failure)) return error;
  return new ConnectError(error.message, error.code, headers, [{ desc: ErrorInfoSchema, value: errorInfoOf(error) }]);
}

/** For the protocols that frame their messages: the one request of a call that was handed over as a stream. */
export async function onlyRequest(requests: AsyncIterable<Message>): Promise<Message> {
  const iterator = requests[Symbol.asyncIterator]();
  try {
    const first = await iterator.next();
    if (first.done || !(await iterator.next()).done) throw invalid("request", "must be exactly one message");
    return first.value;
  } catch (error) {
    const words = error instanceof ConnectError ? error.rawMessage : "";
    throw connectErrorOf(decodeError.test(words) ? undecodable(new Error(words)) : error);
  }
}

/** For Connect's unary protocol, where the error is the body of the response. */
export async function withOwnDecodeError(response: UniversalServerResponse): Promise<UniversalServerResponse> {
  const { status, header, body } = response;
  if ((status !== 400 && status !== 500) || !body || header?.get("content-type") !== "application/json")
    return response;
  const sent = Buffer.concat(await Array.fromAsync(body));
  const compression = compressions.find(({ name }) => name === header.get("content-encoding"));
  // The error may quote the whole request, with each byte escaped.
  const plain = compression ? await compression.decompress(sent, 8 * limits.messageBytes) : sent;
  const { details, message } = JSON.parse(Buffer.from(plain).toString());
  if (details || !decodeError.test(message)) return { ...response, body: only(sent) };

  const own = errorToJsonBytes(connectErrorOf(undecodable(new Error(message))) as ConnectError, undefined);
  header.delete("content-encoding");
  header.set("content-length", String(own.length));
  return { ...response, status: 400, body: only(own) };
}

async function* only(bytes: Uint8Array): AsyncIterable<Uint8Array> {
  yield bytes;
}
