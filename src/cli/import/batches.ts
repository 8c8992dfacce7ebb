import { setTimeout as sleep } from "node:timers/promises";
import { Code, ConnectError } from "@connectrpc/connect";
import type { ImportResult } from "../../../gen/consentd/v1/import_pb.ts";
import { SetupError } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import type { ReadRow } from "./read/read.ts";
import { toText } from "./read/table.ts";

export type Send<Message> = (messages: Message[]) => Promise<{ results: ImportResult[] }>;

/** A row and the server's answer. One that had problems of its own was not sent. */
export type Answered<Message> = [row: ReadRow<Message>, result: ImportResult | undefined];

const inFlight = 3;
const retries = 4;
const passing = [Code.Unavailable, Code.ResourceExhausted, Code.DeadlineExceeded, Code.Aborted];
/** In characters, of up to three bytes each, with room for one more row. */
const batchSize = limits.messageBytes / 8;
const rowSize = limits.dataBytes;

async function* splitIntoBatches<Message>(rows: AsyncIterable<ReadRow<Message>>): AsyncGenerator<ReadRow<Message>[]> {
  let [batch, size] = [[] as ReadRow<Message>[], 0];
  for await (const read of rows) {
    const length = read.row.cells.reduce((sum: number, cell) => sum + toText(cell).length, read.subject.length);
    if (length > rowSize) read.problems.push({ cause: `is longer than ${rowSize} characters` });
    size += length;
    if (batch.push(read) < limits.batch && size < batchSize) continue;
    yield batch;
    [batch, size] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

/** Makes a call that is safe to repeat, and again after a failure that may pass. */
export async function retry<Reply>(send: () => Promise<Reply>): Promise<Reply> {
  for (let failures = 0; ; failures++) {
    try {
      return await send();
    } catch (error) {
      if (failures === retries || !(error instanceof ConnectError && passing.includes(error.code))) throw error;
      await sleep(250 * 2 ** failures);
    }
  }
}

/** A batch may be sent twice, since the server knows what it has already. */
async function sendPatiently<Message>(send: Send<Message>, messages: Message[]): Promise<ImportResult[]> {
  const { results } = await retry(() => send(messages));
  if (results.length !== messages.length) throw new SetupError("the server did not answer for every row");
  return results;
}

async function answer<Message>(batch: ReadRow<Message>[], send: Send<Message>): Promise<Answered<Message>[]> {
  const messages = batch.filter(({ problems }) => problems.length === 0).map(({ message }) => message);
  const results = (messages.length > 0 ? await sendPatiently(send, messages) : []).values();
  return batch.map((row) => [row, row.problems.length === 0 ? results.next().value : undefined]);
}

/** Sends a few batches at once, and yields their answers in the file's order. */
export async function* sendBatches<Message>(
  rows: AsyncIterable<ReadRow<Message>>,
  send: Send<Message>,
): AsyncGenerator<Answered<Message>[]> {
  const pending: { subjects: Set<string>; answers: Promise<Answered<Message>[]> }[] = [];
  for await (const batch of splitIntoBatches(rows)) {
    const subjects = new Set(batch.map(({ subject }) => subject).filter(Boolean));
    // A person's rows take effect in the file's order, or a consent would race with the refusal that follows it.
    const sharesSubject = (other: Set<string>): boolean => batch.some(({ subject }) => other.has(subject));
    while (pending[0] && (pending.length >= inFlight || pending.some((other) => sharesSubject(other.subjects)))) {
      yield await pending[0].answers;
      pending.shift();
    }
    const answers = answer(batch, send);
    // It is thrown when its turn comes.
    answers.catch(() => {});
    pending.push({ subjects, answers });
  }
  for (const { answers } of pending) yield await answers;
}
