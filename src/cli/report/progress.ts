import { type Progress, showProgress } from "../progress.ts";

/** A report takes as long as its period needs, so its call has no time limit. */
export const noTimeLimit = { timeoutMs: 0 };

/** Shows how much of the ledger a report has read, while it is being made. */
export async function withProgress<T>(work: (onProgress: (share: number) => void) => Promise<T>): Promise<T> {
  let progress: Progress | undefined;
  try {
    return await work((share) => {
      progress ??= showProgress("Read", undefined, "percent of the period");
      progress.update(Math.floor(100 * share));
    });
  } finally {
    progress?.end();
  }
}
