import { ImportOutcome } from "../../../gen/consentd/v1/import_pb.ts";
import { type Send, sendBatches } from "./batches.ts";
import type { ReadRow, Source } from "./read/read.ts";

/**
 * A file's rows with its refusals first, since a refusal bars an older consent only if it is recorded before it. One
 * that would be rejected bars nothing, so that person's consents are held back with it. `check` must write nothing.
 */
export async function* refusalsFirst<Message>(
  source: Source<Message>,
  mayRefuse: (message: Message) => boolean,
  check: Send<Message>,
): AsyncGenerator<ReadRow<Message>> {
  async function* refusals(): AsyncGenerator<ReadRow<Message>> {
    for await (const read of source.rows()) if (mayRefuse(read.message)) yield read;
  }

  const rejectedOn = new Map<string, number>();
  let hasRefusals = false;
  for await (const answers of sendBatches(refusals(), check)) {
    hasRefusals = true;
    for (const [{ subject, row }, result] of answers) {
      if (subject && (!result || result.outcome === ImportOutcome.FAILED)) rejectedOn.set(subject, row.line);
    }
  }
  if (hasRefusals) yield* refusals();
  for await (const read of source.rows()) {
    if (mayRefuse(read.message)) continue;
    const line = rejectedOn.get(read.subject);
    if (line) read.problems.push({ cause: `is held back with line ${line}, where the same person may have said no` });
    yield read;
  }
}
