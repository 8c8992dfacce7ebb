import { createWriteStream, realpathSync, renameSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import { syncFolder } from "../store/data-dir.ts";
import { withPartialFile } from "./partial-files.ts";

/** Streams into a file for its owner's eyes only, which appears only when it is whole. */
export async function writeWhole(path: string, parts: AsyncIterable<string | Buffer>, dataDir?: string): Promise<void> {
  // Renaming would replace a device, a pipe or a link.
  const existing = statSync(path, { throwIfNoEntry: false });
  if (existing?.isFile() === false) return pipeline(parts, createWriteStream(path));
  const file = existing ? realpathSync(path) : path;
  await withPartialFile(file, dataDir, async (partial, fd) => {
    await pipeline(parts, createWriteStream(partial, { fd, flush: true }));
    renameSync(partial, file);
    syncFolder(dirname(file));
  });
}
