import type { Transport } from "@connectrpc/connect";
import { setClock } from "./clock.ts";
import { isWrite, sendWrite } from "./writes.ts";

/** A dialog cannot be left while it waits for a reply, so no wait may be endless. */
const patienceMs = 30_000;

/** Bounds each call's wait, retries writes, and keeps `serverNow` right. */
export function reliableTransport(transport: Transport): Transport {
  return {
    ...transport,
    async unary(method, signal, timeoutMs, header, input, context) {
      const send = (message: typeof input, ms = timeoutMs ?? patienceMs) =>
        transport.unary(method, signal, ms, header, message, context);
      const reply = await (isWrite(method, input)
        ? sendWrite(method, input as object, (requestId, ms) => send({ ...input, requestId }, ms))
        : send(input));
      setClock(reply.header);
      return reply;
    },
  };
}
