import { createReadStream, statSync } from "node:fs";
import type { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { type Entry, fromRandomAccessReaderPromise, RandomAccessReader } from "yauzl";
import { tooLarge, unreadable } from "./sheet.ts";

/** The parts of a workbook, by their paths in any case. */
export interface Zip {
  file: string;
  /** Undefined if there is no such part. */
  findSize(path: string): number | undefined;
  /** Nothing if there is no such part. Fails as soon as a part passes the size that it declares. */
  read(path: string): AsyncIterable<Buffer>;
  /** Fails unless every part is of the size that it declares. */
  verify(): Promise<void>;
}

/** Real workbooks unpack to 5 to 30 times their size, and a zip bomb to 1,000 times. */
const maxRatio = 100;
/** A workbook that unpacks to less than this is read whatever its ratio. */
const smallBytes = 100 * 2 ** 20;

/** Holds the file open only while a range is being read, so there is nothing to close. */
class FileRanges extends RandomAccessReader {
  readonly file: string;
  constructor(file: string) {
    super();
    this.file = file;
  }
  override _readStreamForRange(start: number, end: number): Readable {
    return createReadStream(this.file, { start, end: end - 1 });
  }
}

/** Without whatever a web server has printed after the archive, which yauzl would refuse. */
async function archiveSize(file: string): Promise<number> {
  const start = Math.max(0, statSync(file).size - 2 ** 20);
  const tail = await buffer(createReadStream(file, { start }));
  const lastRecord = tail.lastIndexOf("PK\x05\x06");
  return start + lastRecord + 22 + tail.readUInt16LE(lastRecord + 20);
}

const toKey = (path: string): string => path.replaceAll("\\", "/").replace(/^\//, "").toLowerCase();

export async function openZip(file: string): Promise<Zip> {
  const size = await archiveSize(file);
  // Names are only looked up, and never written to a disk, so they need none of the checks that decoding makes.
  const zip = await fromRandomAccessReaderPromise(new FileRanges(file), size, {
    autoClose: false,
    decodeStrings: false,
  });
  const all = await Array.fromAsync(zip.eachEntry());
  if (all.reduce((sum, entry) => sum + entry.uncompressedSize, 0) > Math.max(smallBytes, size * maxRatio)) {
    throw tooLarge(file, `it unpacks to more than ${maxRatio} times its size`);
  }
  const entries = new Map(all.map((entry) => [toKey(entry.fileNameRaw.toString()), entry]));

  async function* unpack(entry: Entry | undefined): AsyncGenerator<Buffer> {
    try {
      if (entry) yield* await zip.openReadStreamPromise(entry);
    } catch {
      throw unreadable(file);
    }
  }
  return {
    file,
    findSize: (path) => entries.get(toKey(path))?.uncompressedSize,
    read: (path) => unpack(entries.get(toKey(path))),
    async verify() {
      for (const entry of all) for await (const _ of unpack(entry));
    },
  };
}
