import { readFileSync, statSync } from "node:fs";
import type { ZodType } from "zod";
import { SetupError } from "../common/errors.ts";

const smallBytes = 1024 * 1024;
const causes: Record<string, string> = {
  ENOENT: "no such file or folder",
  EACCES: "permission denied",
  EISDIR: "it is a folder",
  ENOTDIR: "part of the path is not a folder",
  ENOSPC: "the disk is full",
  EEXIST: "it already exists",
  EPIPE: "the reader has gone",
};

/** One line for a failure of the file system. Any other error is returned as it is. */
export function fileProblem(action: string, error: unknown): unknown {
  const { code, syscall } = error as NodeJS.ErrnoException;
  return code && syscall ? new SetupError(`cannot ${action}: ${causes[code] ?? code}`) : error;
}

/** A small file that an option names. `parse` returns undefined for one that is not what is `wanted`. */
export function readSmall<T>(flag: string, file: string, parse: (text: string) => T | undefined, wanted: string): T {
  let parsed: T | undefined;
  try {
    if (statSync(file).size <= smallBytes) parsed = parse(readFileSync(file, "utf8").trim());
  } catch (error) {
    throw fileProblem(`read ${file} (${flag})`, error);
  }
  if (parsed === undefined) throw new SetupError(`${file} (${flag}) must hold ${wanted}`);
  return parsed;
}

/** Undefined for malformed text. The parser's own error is dropped, since it quotes what may be a secret. */
export function parseJson<T>(text: string, shape: ZodType<T>): T | undefined {
  try {
    return shape.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

export function readJson<T>(flag: string, file: string, shape: ZodType<T>, wanted: string): T {
  return readSmall(flag, file, (text) => parseJson(text, shape), wanted);
}
