import { createWriteStream, renameSync, rmSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname } from "node:path";
import { pipeline } from "node:stream/promises";

/** Makes a rename outlast a power cut, where the system allows it. */
async function syncFolder(dir: string): Promise<void> {
  const folder = await open(dir).catch(() => undefined);
  await folder?.sync().catch(() => {});
  await folder?.close();
}

/** Streams into a file for its owner's eyes only, which appears only when it is whole. */
export async function writeWhole(file: string, parts: AsyncIterable<string | Buffer>): Promise<void> {
  // Renaming would replace a device or a pipe.
  if (statSync(file, { throwIfNoEntry: false })?.isFile() === false) return pipeline(parts, createWriteStream(file));
  const partial = `${file}.${process.pid}.partial`;
  const discard = (): void => rmSync(partial, { force: true });
  process.once("exit", discard);
  try {
    await pipeline(parts, createWriteStream(partial, { flags: "wx", mode: 0o600, flush: true }));
    renameSync(partial, file);
    await syncFolder(dirname(file));
  } finally {
    process.off("exit", discard);
    discard();
  }
}
