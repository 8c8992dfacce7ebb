import type { Row, Source } from "./source.ts";
import type { Tables } from "./tables.ts";

/** Asks the server again about the people who are due, while events go on being applied. */
export interface Rechecker {
  /** Handles one batch, or waits for `wake` if nobody is due. */
  run(): Promise<void>;
  wake(): void;
  /** Call before applying an event: an answer about these people that is on its way may be older than the event. */
  discard(subjectIds: string[]): void;
}

/** The most that one call may ask about. */
const batchSize = 1000;

export function createRechecker(source: Source, tables: Tables, signal: AbortSignal): Rechecker {
  let asked = new Set<string>();
  let woken = Promise.withResolvers<void>();
  const wake = (): void => woken.resolve();
  signal.addEventListener("abort", wake);

  return {
    wake,
    discard(subjectIds) {
      for (const id of subjectIds) asked.delete(id);
    },
    async run() {
      woken = Promise.withResolvers();
      const due = await tables.listDue(batchSize);
      if (due.length === 0) return woken.promise;
      asked = new Set(due);
      const rows: Row[] = [];
      for await (const page of source.list(due, signal)) rows.push(...page.rows);
      // Those who were discarded stay due. A later event is applied after this write.
      await tables.replace(
        [...asked],
        rows.filter(({ subjectId }) => asked.has(subjectId)),
      );
    },
  };
}
