import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { z } from "zod";
import { SetupError } from "../../common/errors.ts";

// A backup is gzip around lines of text: a header, each table's rows as COPY writes them, and a checksum.
// Every later release must go on reading this version. docs/operations.md describes it.

export const format = "consentd-backup/1";
export const endOfTable = "\\.\n";

const headerShape = z.object({
  format: z.literal(format),
  release: z.string(),
  time: z.iso.datetime(),
  migrations: z.array(z.string()).min(1),
  ledger: z.object({ id: z.uuid(), position: z.int() }),
  secretFingerprint: z.string(),
  secret: z.string().optional(),
  tables: z.array(z.object({ name: z.string(), columns: z.array(z.object({ name: z.string(), type: z.string() })) })),
  sequences: z.array(z.object({ name: z.string(), value: z.string().regex(/^-?\d+$/) })),
});
export type Header = z.infer<typeof headerShape>;
export type Table = Header["tables"][number];

export function checksumLine(sha256: string): string {
  return `${JSON.stringify({ sha256 })}\n`;
}

/** Call these in order: `header`, `rows` to its end for each table, then `finish`. */
export interface BackupReader {
  header(): Promise<Header>;
  rows(): AsyncGenerator<Buffer>;
  /** Returns the checksum. Nothing that was read can be trusted until this has. */
  finish(): Promise<string>;
  close(): void;
}

const longestLine = 1024 * 1024;
const newline = 10;

export function openBackup(file: string): BackupReader {
  const source = pipeline(createReadStream(file), createGunzip({ chunkSize: 256 * 1024 }), () => {});
  const chunks: AsyncIterator<Buffer> = source[Symbol.asyncIterator]();
  const hash = createHash("sha256");
  let held: Buffer = Buffer.alloc(0);
  let recognized = false;

  function refusal(): SetupError {
    const problem = recognized ? "is cut short or altered" : "is not a consentd backup, or is cut short or altered";
    return new SetupError(`${file} ${problem}; use another copy`);
  }

  /** False at the end of the file. */
  async function readMore(): Promise<boolean> {
    const { done, value } = await chunks.next().catch((error) => {
      throw String(error.code).startsWith("Z_") ? refusal() : error;
    });
    if (!done) held = Buffer.concat([held, value]);
    return !done;
  }

  function take(bytes: number): Buffer {
    const taken = held.subarray(0, bytes);
    held = held.subarray(bytes);
    hash.update(taken);
    return taken;
  }

  async function line(): Promise<string> {
    while (!held.includes(newline)) if (held.length > longestLine || !(await readMore())) throw refusal();
    return take(held.indexOf(newline) + 1).toString();
  }

  return {
    async header() {
      const text = await line();
      const version = /^\{"format":"consentd-backup\/(\d+)"/.exec(text)?.[1];
      recognized = version !== undefined;
      if (Number(version) > 1) throw new SetupError(`${file} is from a newer release; upgrade consentd`);
      try {
        return headerShape.parse(JSON.parse(text));
      } catch {
        throw refusal();
      }
    },
    async *rows() {
      // COPY escapes backslashes and line breaks, so no row can look like the end.
      const ending = `\n${endOfTable}`;
      while (held.length < endOfTable.length) if (!(await readMore())) throw refusal();
      if (held.toString("latin1", 0, endOfTable.length) !== endOfTable) {
        while (!held.includes(ending)) {
          if (held.length > ending.length) yield take(held.length - ending.length);
          if (!(await readMore())) throw refusal();
        }
        yield take(held.indexOf(ending) + 1);
      }
      take(endOfTable.length);
    },
    async finish() {
      const sha256 = hash.copy().digest("hex");
      if ((await line()) !== checksumLine(sha256) || held.length > 0 || (await readMore())) throw refusal();
      return sha256;
    },
    close: () => void source.destroy(),
  };
}

/** Reads a backup to its end, and returns its header if it is whole. */
export async function checkBackup(file: string): Promise<Header & { sha256: string }> {
  const reader = openBackup(file);
  try {
    const header = await reader.header();
    for (const _table of header.tables) for await (const _rows of reader.rows());
    return { ...header, sha256: await reader.finish() };
  } finally {
    reader.close();
  }
}
