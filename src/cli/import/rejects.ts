import { closeSync, fchmodSync, openSync, statSync, writeFileSync } from "node:fs";
import { byteOrderMark, csvLines, unguarded } from "../../common/csv.ts";
import { SetupError } from "../../common/errors.ts";
import { fileProblem } from "../files.ts";
import { rejectHeadings } from "./read/headings.ts";

export interface Rejects {
  add(line: number, problem: string, texts: string[]): void;
  close(): void;
}

/** A CSV file of rows as they were, after their line and what is wrong. */
export function openRejects(file: string, input: string, headings: string[]): Rejects {
  function attempt<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw fileProblem(`write ${file} (--rejects)`, error);
    }
  }
  const [target, source] = attempt(() => [statSync(file, { throwIfNoEntry: false }), statSync(input)] as const);
  if (target?.ino === source.ino && target.dev === source.dev) {
    throw new SetupError("--rejects must not be the file that is imported");
  }
  // The input may itself be a file of rejected rows.
  const original = (_: string, i: number): boolean => !rejectHeadings.includes(headings[i] ?? "");
  const descriptor = attempt(() => openSync(file, "w", 0o600));
  // That mode is given only to a new file.
  if (target?.isFile()) attempt(() => fchmodSync(descriptor, 0o600));
  const write = (text: string): void => attempt(() => writeFileSync(descriptor, text));
  write(byteOrderMark + csvLines([[...rejectHeadings, ...headings.filter(original)]]));
  return {
    add: (line, problem, texts) => write(csvLines([[String(line), problem, ...texts.filter(original).map(unguarded)]])),
    close: () => closeSync(descriptor),
  };
}
