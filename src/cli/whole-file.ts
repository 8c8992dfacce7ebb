import { createWriteStream, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { syncFolder } from "../store/data-dir.ts";

/** Streams into a file for its owner's eyes only, which appears only when it is whole. */
export async function writeWhole(path: string, parts: AsyncIterable<string | Buffer>): Promise<void> {
  // Renaming would replace a device, a pipe or a link.
  const existing = statSync(path, { throwIfNoEntry: false });
  if (existing?.isFile() === false) return pipeline(parts, createWriteStream(path));
  const file = existing ? realpathSync(path) : path;
  const partial = `${file}.${process.pid}.partial`;
  const discard = (): void => rmSync(partial, { force: true });
  process.once("exit", discard);
  try {
    await pipeline(parts, createWriteStream(partial, { flags: "wx", mode: 0o600, flush: true }));
    renameSync(partial, file);
    syncFolder(dirname(file));
  } finally {
    process.off("exit", discard);
    discard();
  }
}
