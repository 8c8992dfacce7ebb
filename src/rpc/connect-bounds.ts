import type { IncomingMessage, ServerResponse } from "node:http";
import { Failure } from "../common/errors.ts";
import type { Lane } from "../common/lanes.ts";
import { connectErrorOf } from "./connect-decoding.ts";
import { createMeter, type Meter } from "./meter.ts";

export function meterFor(lane: Lane, { headers }: IncomingMessage, response: ServerResponse): Meter {
  // Which header counts depends on the protocol, so the worst is assumed.
  const named = [headers["content-encoding"], headers["connect-content-encoding"], headers["grpc-encoding"]];
  const meter = createMeter(lane, named.includes("br") ? "br" : named.find((name) => name && name !== "identity"));
  response.once("close", meter.release);
  return meter;
}

async function discard(chunks: AsyncIterator<Uint8Array>): Promise<void> {
  while (!(await chunks.next()).done);
}

/** A body that fails with OVERLOADED, part of the way through, when the node holds too many large ones. */
export async function* metered(
  body: AsyncIterable<Uint8Array>,
  meter: Meter,
  { trace }: IncomingMessage,
): AsyncIterable<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  try {
    for (let chunk = await chunks.next(); !chunk.done; chunk = await chunks.next()) {
      meter.add(chunk.value.length);
      yield chunk.value;
    }
  } catch (error) {
    if (error instanceof Failure) trace.failure = error.reason;
    throw connectErrorOf(error);
  } finally {
    // Closed while the caller is still sending, the connection would break before they could read a refusal.
    discard(chunks).catch(() => {});
  }
}
