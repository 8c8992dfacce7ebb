import {
  accessSync,
  constants,
  existsSync,
  linkSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { resolve } from "node:path";
import { SetupError } from "../common/errors.ts";

/** Makes the data directory, closed to other users, and returns its absolute path. */
export function openDataDir(path: string): string {
  const dir = resolve(path);
  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    accessSync(dir, constants.R_OK | constants.W_OK | constants.X_OK);
    return dir;
  } catch (error) {
    throw new SetupError(
      `cannot use ${dir} as the data directory (${(error as NodeJS.ErrnoException).code}); choose another --data-dir`,
    );
  }
}

function writeDraft(file: string, text: string): string {
  const draft = `${file}.${process.pid}.new`;
  writeFileSync(draft, `${text}\n`, { mode: 0o600, flush: true });
  return draft;
}

/** Writes a file for its owner's eyes only. It is there whole or not at all. */
export function writePrivate(file: string, text: string): void {
  renameSync(writeDraft(file, text), file);
}

/** Sets aside a file that is already there: it may be the only key to another database. */
export function replacePrivate(file: string, text: string): void {
  const draft = writeDraft(file, text);
  if (existsSync(file)) renameSync(file, `${file}.${Date.now()}.old`);
  renameSync(draft, file);
}

/** Reads a private file, making it first if need be. Two processes that race get the same contents. */
export function readOrCreate(file: string, make: () => string): string {
  if (!existsSync(file)) {
    const draft = writeDraft(file, make());
    try {
      linkSync(draft, file);
    } catch (error) {
      // Some file systems have no links.
      if ((error as NodeJS.ErrnoException).code !== "EEXIST") renameSync(draft, file);
    }
    rmSync(draft, { force: true });
  }
  return readFileSync(file, "utf8").trim();
}
