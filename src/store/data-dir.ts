import { randomUUID } from "node:crypto";
import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";
import { SetupError } from "../common/errors.ts";

/** The names and meanings of the directory's files. A release that changes them raises this, and converts the old. */
const format = "consentd-data/1";
const formatFile = "consentd.format";

/** Refuses a directory that this release would misread. */
export function checkFormat(dir: string): void {
  const file = join(dir, formatFile);
  const found = existsSync(file) ? readPrivate(file) : format;
  if (found === format) return;
  throw new SetupError(
    /^consentd-data\/\d+$/.test(found)
      ? `${dir} is from a newer release (its format is ${found}); upgrade consentd`
      : `${file} does not name a format; put it back from a copy, or choose another --data-dir`,
  );
}

/** Makes the data directory, closed to other users, and returns its absolute path. */
export function openDataDir(path: string): string {
  const dir = resolve(path);
  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    accessSync(dir, constants.R_OK | constants.W_OK | constants.X_OK);
  } catch (error) {
    throw new SetupError(
      `cannot use ${dir} as the data directory (${(error as NodeJS.ErrnoException).code}); choose another --data-dir`,
    );
  }
  readOrCreate(join(dir, formatFile), () => format);
  checkFormat(dir);
  return dir;
}

/** Makes new names in a folder outlast a power cut, where the system allows it. */
export function syncFolder(dir: string): void {
  try {
    const folder = openSync(dir, "r");
    try {
      fsyncSync(folder);
    } finally {
      closeSync(folder);
    }
  } catch {}
}

/** `place` gives the temporary its name. That must be on disk before the database commits anything that needs the file. */
function withTemporaryFile(file: string, text: string, place: (temporary: string) => void): void {
  // Containers that share a directory may share a process id too.
  const temporary = `${file}.${randomUUID()}.new`;
  try {
    writeFileSync(temporary, `${text}\n`, { flag: "wx", mode: 0o600, flush: true });
    place(temporary);
  } catch (error) {
    throw new SetupError(`cannot write ${file} (${(error as NodeJS.ErrnoException).code})`);
  } finally {
    rmSync(temporary, { force: true });
  }
  syncFolder(dirname(file));
}

/** Writes a file for its owner's eyes only. It is there whole or not at all. */
export function writePrivate(file: string, text: string): void {
  withTemporaryFile(file, text, (temporary) => renameSync(temporary, file));
}

/** Sets aside a file that is already there: it may be the only key to another database. */
export function replacePrivate(file: string, text: string): void {
  withTemporaryFile(file, text, (temporary) => {
    if (existsSync(file)) renameSync(file, `${file}.${Date.now()}.old`);
    renameSync(temporary, file);
  });
}

export function readPrivate(file: string): string {
  try {
    return readFileSync(file, "utf8").trim();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const remedy = code === "EACCES" ? "give it to the user who runs consentd" : "put it back from a copy";
    throw new SetupError(`cannot read ${file} (${code}); ${remedy}`);
  }
}

/** Reads a private file, making it first if need be. Two processes that race get the same contents. */
export function readOrCreate(file: string, make: () => string): string {
  if (!existsSync(file)) {
    withTemporaryFile(file, make(), (temporary) => {
      try {
        linkSync(temporary, file);
      } catch (error) {
        // Some file systems have no links.
        if ((error as NodeJS.ErrnoException).code !== "EEXIST") renameSync(temporary, file);
      }
    });
  }
  return readPrivate(file);
}
