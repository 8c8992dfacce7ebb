import { setTimeout as sleep } from "node:timers/promises";
import { Code, ConnectError } from "@connectrpc/connect";
import { backoffMs } from "../client/time.ts";
import { SetupError } from "../common/errors.ts";
import { findErrorInfo, formatFailure } from "./operator/connection.ts";
import { printNote } from "./operator/output.ts";
import { CredentialsError } from "./remote.ts";

/** How long a stream may stay broken before the command gives up. */
const patienceMs = 120_000;

const finalCodes = [Code.InvalidArgument, Code.PermissionDenied, Code.OutOfRange, Code.NotFound, Code.Unimplemented];

function isFinal(error: unknown): boolean {
  const { cause, code } = ConnectError.from(error);
  return cause instanceof CredentialsError || finalCodes.includes(code);
}

/**
 * The messages of ListAllowedSubjects or ExtractIndividuals, each once, through breaks and the ends of tokens. `open`
 * makes the call with a resume token. It ends only after the last page, and a failure before the first message is final.
 */
export async function* resumeStream<Message extends { resumeToken: string; watchToken: string }>(
  open: (resumeToken: string) => AsyncIterable<Message>,
  signal?: AbortSignal,
): AsyncGenerator<Message> {
  let resumeToken = "";
  let brokenSince: number | undefined;
  for (let failures = 0; ; await sleep(backoffMs(failures++), undefined, { signal })) {
    try {
      for await (const message of open(resumeToken)) {
        // Each call opens with the same first message.
        if (resumeToken !== "" && message.watchToken !== "") continue;
        [brokenSince, failures, { resumeToken }] = [undefined, 0, message];
        yield message;
        if (resumeToken === "") return;
      }
      throw new SetupError("the stream ended before its last page");
    } catch (error) {
      signal?.throwIfAborted();
      if (resumeToken === "" || isFinal(error) || performance.now() - (brokenSince ?? Infinity) > patienceMs)
        throw error;
      // A stream ends with its token, which is routine.
      if (brokenSince === undefined && findErrorInfo(error)?.reason !== "INVALID_TOKEN") {
        printNote(`The stream broke (${formatFailure(error)}). Resuming...`);
      }
      brokenSince ??= performance.now();
    }
  }
}
