import { SetupError } from "../errors.ts";

/** Reads a report's stream as far as the report. `rest` is whatever follows it. */
export async function awaitReport<Message extends { progress: number; report?: object }>(
  messages: AsyncIterable<Message>,
  onProgress?: (share: number) => void,
): Promise<{ report: NonNullable<Message["report"]>; rest: AsyncIterable<Message> }> {
  const iterator = messages[Symbol.asyncIterator]();
  for (let next = await iterator.next(); !next.done; next = await iterator.next()) {
    const { report, progress } = next.value;
    if (report) return { report, rest: { [Symbol.asyncIterator]: () => iterator } };
    onProgress?.(progress);
  }
  throw new SetupError("the stream ended before the report");
}

/** For a stream that ends with its report. Reading to the end frees the connection. */
export async function readReport<Message extends { progress: number; report?: object }>(
  messages: AsyncIterable<Message>,
  onProgress?: (share: number) => void,
): Promise<NonNullable<Message["report"]>> {
  const { report, rest } = await awaitReport(messages, onProgress);
  for await (const _ of rest);
  return report;
}
