import { type Client, Code, ConnectError } from "@connectrpc/connect";
import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import type { CheckAccessRequest, CheckResult, ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { ItemError } from "../../gen/consentd/v1/errors_pb.ts";
import { ErrorInfoSchema } from "../../gen/google/rpc/error_details_pb.ts";
import { reasonOf } from "./errors.ts";

/** Sends the checks of one turn of the event loop together. No check waits for another call to return. */
export interface Batcher {
  /** Resolves with an error if the check itself is at fault, and rejects if the call failed. */
  ask(request: CheckAccessRequest, signal: AbortSignal | undefined): Promise<Access | ConnectError>;
  /** Sends what has gathered now. */
  flush(): void;
}

interface Waiting {
  request: CheckAccessRequest;
  signal: AbortSignal | undefined;
  resolve(result: Access | ConnectError): void;
  reject(error: unknown): void;
}

export const batchLimit = 1000;
const maskLimit = 256;
/** In UTF-8 or JSON this stays under the server's 4 MiB, and ordinary text under a proxy's usual 1 MiB. */
const mostCharacters = 512 * 1024;

/** Node runs this after all the input that was ready, so separate HTTP requests share a batch too. */
const defer = (globalThis as { setImmediate?: (task: () => void) => unknown }).setImmediate ?? queueMicrotask;

function listTexts({ subject, resourceType, purpose, clientId = "", accessToken = "" }: CheckAccessRequest): string[] {
  return [subject, resourceType, purpose, clientId, accessToken];
}

/**
 * The server refuses a whole message for a NUL, broken Unicode or too long a mask, and JSON cannot carry every path. A
 * check that may have such a fault is sent alone.
 */
function canShareCall(request: CheckAccessRequest): boolean {
  const paths = request.requestedMask?.paths ?? [];
  return (
    !listTexts(request).some((text) => /[\0\p{Cs}]/u.test(text)) &&
    paths.length <= maskLimit &&
    !paths.some((path) => /[^a-z\d._*]|_(?![a-z])/.test(path))
  );
}

function countCharacters(request: CheckAccessRequest): number {
  return [...listTexts(request), ...(request.requestedMask?.paths ?? [])].reduce((sum, text) => sum + text.length, 0);
}

/** The request or the reply was too large, for the server or for the transport. */
function isTooLarge(error: ConnectError): boolean {
  return error.code === Code.ResourceExhausted && (reasonOf(error) ?? "QUOTA_EXCEEDED") === "QUOTA_EXCEEDED";
}

/** Whether a failed CheckAccess says something of this check, and not of the caller or the server. */
function isCheckAtFault(request: CheckAccessRequest, error: ConnectError): boolean {
  const reason = reasonOf(error);
  if (error.code === Code.Internal) return reason === undefined && !canShareCall(request);
  return (
    [Code.InvalidArgument, Code.OutOfRange].includes(error.code) || reason === "NOT_PERMITTED" || isTooLarge(error)
  );
}

/** The error that CheckAccess would have given: the caller knows nothing of the check's place in a batch. */
function toConnectError({ code, reason, message, metadata }: ItemError): ConnectError {
  const unplaced = (text: string): string => text.replace(/^checks\[\d+\]\./, "");
  const field = metadata.field && { field: unplaced(metadata.field) };
  const value = { reason, domain: "consentd", metadata: { ...metadata, ...field } };
  return new ConnectError(unplaced(message), code as Code, undefined, [{ desc: ErrorInfoSchema, value }]);
}

const noDecision = (): ConnectError => new ConnectError("the reply holds no decision", Code.Internal);

function settle({ resolve, reject }: Waiting, { result }: CheckResult): void {
  if (result.case === "access") resolve(result.value);
  else if (result.case === "error") resolve(toConnectError(result.value));
  else reject(noDecision());
}

export function createBatcher(consent: Client<typeof ConsentService>, timeoutMs: number): Batcher {
  let gathered: Waiting[] = [];
  let characters = 0;

  async function sendAlone({ request, signal, resolve, reject }: Waiting, ms: number): Promise<void> {
    try {
      const { access } = await consent.checkAccess(request, { signal, timeoutMs: ms });
      if (access) resolve(access);
      else reject(noDecision());
    } catch (thrown) {
      const error = ConnectError.from(thrown);
      if (isCheckAtFault(request, error)) resolve(error);
      else reject(error);
    }
  }

  /** The call takes no signal, since one check's cancellation is not another's. */
  async function send(batch: Waiting[], ms: number): Promise<void> {
    if (batch.length <= 1) return batch[0] && sendAlone(batch[0], ms);
    const deadline = performance.now() + ms;
    try {
      const checks = batch.map(({ request }) => request);
      const { results } = await consent.batchCheckAccess({ checks }, { timeoutMs: ms });
      // Only its place ties a result to its check.
      if (results.length !== batch.length) throw noDecision();
      for (const [i, waiting] of batch.entries()) settle(waiting, results[i] as CheckResult);
    } catch (thrown) {
      const error = ConnectError.from(thrown);
      const left = Math.floor(deadline - performance.now());
      if (isTooLarge(error) && left > 0) {
        const half = Math.ceil(batch.length / 2);
        await Promise.all([send(batch.slice(0, half), left), send(batch.slice(half), left)]);
      } else for (const { reject } of batch) reject(error);
    }
  }

  function flush(): void {
    const batch = gathered.filter(({ signal, reject }) => {
      if (signal?.aborted) reject(ConnectError.from(signal.reason, Code.Canceled));
      return !signal?.aborted;
    });
    [gathered, characters] = [[], 0];
    void send(batch, timeoutMs);
  }

  return {
    flush,
    ask: (request, signal) =>
      new Promise((resolve, reject) => {
        const waiting = { request, signal, resolve, reject };
        if (!canShareCall(request)) return void sendAlone(waiting, timeoutMs);
        const size = countCharacters(request);
        if (gathered.length === batchLimit || characters + size > mostCharacters) flush();
        characters += size;
        if (gathered.push(waiting) === 1) defer(flush);
      }),
  };
}
