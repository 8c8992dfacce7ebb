import type { DescMethod } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { useLayoutEffect, useState } from "preact/hooks";

/** The code of a write that may or may not have taken effect. The server never sends it. */
const unconfirmed = Code.DataLoss;

export const isUnconfirmed = (error: unknown): boolean => ConnectError.from(error).code === unconfirmed;

/** These can come after the commit, or in place of the reply. */
const inconclusive = [Code.Unknown, Code.Unavailable, Code.DeadlineExceeded, Code.Internal];
/** These are given only once the `request_id` has been looked up, so they speak for earlier attempts too. */
const conclusive = [Code.InvalidArgument, Code.NotFound, Code.AlreadyExists, Code.FailedPrecondition, Code.Aborted];

const pausesMs = [300, 1000];
const attemptMs = 10_000;

export const newRequestId = (): string => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** The id of each unconfirmed write, so that pressing the button again is a retry too. */
const unconfirmedIds = new Map<string, string>();

/** The last write, if the page that made it may be gone before it can say that it failed. */
export interface FailedWrite {
  method: DescMethod;
  outcome: "unconfirmed" | "unsaved";
}

let failedWrite: FailedWrite | undefined;
const writeFailed = "consentd-write-failed";

/** For the page that follows the end of a session. It is told once, and whoever comes next is not. */
export function useFailedWrite(): FailedWrite | undefined {
  const [shown, setShown] = useState<FailedWrite>();
  useLayoutEffect(() => {
    function take(): void {
      setShown(failedWrite);
      failedWrite = undefined;
    }
    take();
    addEventListener(writeFailed, take);
    return () => removeEventListener(writeFailed, take);
  }, []);
  return shown;
}

function reportFailure(method: DescMethod, outcome: FailedWrite["outcome"]): void {
  failedWrite = { method, outcome };
  dispatchEvent(new Event(writeFailed));
}

const writeDone = "consentd-write-done";

export function useAfterWrite(listener: () => void): void {
  useLayoutEffect(() => {
    addEventListener(writeDone, listener);
    return () => removeEventListener(writeDone, listener);
  }, [listener]);
}

export function isWrite(method: DescMethod, input: object): boolean {
  return "requestId" in method.input.field && !("validateOnly" in input && input.validateOnly);
}

/**
 * Sends a write under one `request_id` until the server says what became of it. An error from here means that it did
 * not take effect, unless `isUnconfirmed`.
 */
export async function sendWrite<Reply>(
  method: DescMethod,
  input: { requestId?: string },
  send: (requestId: string, timeoutMs?: number) => Promise<Reply>,
): Promise<Reply> {
  const key = JSON.stringify([method.name, input], (_, value) => (typeof value === "bigint" ? String(value) : value));
  // A repeated reply would have no secret in it.
  const isRepeatable = !("clientSecret" in method.output.field);
  const requestId = isRepeatable ? input.requestId || unconfirmedIds.get(key) || newRequestId() : "";
  const pauses = isRepeatable ? [...pausesMs] : [];
  let inDoubt = isRepeatable && unconfirmedIds.get(key) === requestId;
  unconfirmedIds.delete(key);
  failedWrite = undefined;
  for (;;) {
    try {
      // The last attempt waits as long as any call, in case the write is only slow.
      const reply = await send(requestId, pauses.length > 0 ? attemptMs : undefined);
      dispatchEvent(new Event(writeDone));
      return reply;
    } catch (error) {
      const { code } = ConnectError.from(error);
      const pause = inconclusive.includes(code) ? pauses.shift() : undefined;
      inDoubt = inconclusive.includes(code) || (inDoubt && !conclusive.includes(code));
      if (pause !== undefined) {
        await new Promise((resolve) => setTimeout(resolve, pause));
      } else if (inDoubt) {
        unconfirmedIds.set(key, requestId);
        reportFailure(method, "unconfirmed");
        throw new ConnectError("no reply says whether this took effect", unconfirmed, undefined, undefined, error);
      } else {
        if (code === Code.Unauthenticated) reportFailure(method, "unsaved");
        throw error;
      }
    }
  }
}
