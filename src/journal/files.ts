import { randomBytes } from "node:crypto";
import { constants, createReadStream, existsSync, readdirSync, statSync } from "node:fs";
import { appendFile, mkdir, readdir, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { DigestKeys } from "../common/keys.ts";
import type { Mark } from "../ledger/marks.ts";
import type { Leaf } from "../ledger/noes.ts";
import { syncFolder } from "../store/data-dir.ts";

// A line is a MAC, a space and JSON. The MAC covers the JSON and the MAC before it, or in a file's first line the
// ledger's id. A process never writes to another's file, so a line that a crash cut short is the last of its file.

/** Where a file ended when the next one was begun. */
export interface End {
  name: string;
  mac: string;
}

/** An entry, or only a mark. A file opens with the mark that it follows, and the end of the file before it. */
export type Line = Leaf | (Mark & { follows?: End });

export interface Sizes {
  fileBytes: number;
  totalBytes: number;
}

const defaultSizes: Sizes = { fileBytes: 4 * 2 ** 20, totalBytes: 256 * 2 ** 20 };
const blockBytes = 4096;
const namePattern = /^([0-9a-f-]{36})\.(\d{10})\.[0-9a-f]{8}\.v1$/;

export const journalDir = (dataDir: string): string => join(dataDir, "journal");

function computeMac(keys: DigestKeys, previous: string, text: string): string {
  return keys.digest("journal", `${previous} ${text}`).toString("base64url", 0, 18);
}

/** The files of any ledger in a folder, oldest first. */
export function listAllFiles(dir: string): string[] {
  const names = existsSync(dir) ? readdirSync(dir) : [];
  return names
    .filter((name) => namePattern.test(name))
    .sort()
    .map((name) => join(dir, name));
}

/** A ledger's files, oldest first. `path` is a data directory, its journal's folder, or one file. */
export function listFiles(path: string, ledgerId: string): string[] {
  const files = statSync(path).isFile() ? [path] : [...listAllFiles(path), ...listAllFiles(journalDir(path))];
  return files.filter((file) => basename(file).startsWith(ledgerId));
}

async function* readWholeLines(file: string): AsyncGenerator<string[]> {
  let rest = "";
  for await (const chunk of createReadStream(file, { encoding: "utf8", highWaterMark: 2 ** 19 })) {
    const lines = (rest + chunk).split("\n");
    rest = lines.pop() as string;
    yield lines;
  }
}

export interface ReadLine {
  line: Line;
  end: End;
}

/** The sound lines of one journal's files, in batches. It reads on past damage, which it describes to `onDamage`. */
export async function* readFiles(
  keys: DigestKeys,
  ledgerId: string,
  files: string[],
  onDamage: (problem: string) => void,
): AsyncGenerator<ReadLine[]> {
  const oldest = basename(files[0] ?? "");
  // A write that failed may have left lines after the end that the next file names.
  const recentMacs = new Map<string, Set<string>>();
  for (const file of files) {
    const name = basename(file);
    const macs = new Set<string>();
    let [previous, number, firstBad] = [ledgerId, 0, 0];
    for await (const texts of readWholeLines(file)) {
      const sound: ReadLine[] = [];
      for (const text of texts) {
        const [mac = "", json = ""] = text.split(/ (.*)/s);
        number++;
        if (mac === computeMac(keys, previous, json)) sound.push({ line: JSON.parse(json), end: { name, mac } });
        else firstBad ||= number;
        previous = mac;
        macs.add(mac);
      }
      const first = sound[0]?.line;
      const follows = first && "follows" in first ? first.follows : undefined;
      const isCut = follows && recentMacs.get(follows.name)?.has(follows.mac) === false;
      const isGone = follows && follows.name > oldest && !files.some((one) => basename(one) === follows.name);
      if (isCut || isGone) onDamage(`${join(dirname(file), follows.name)} is ${isCut ? "cut short" : "missing"}`);
      yield sound;
    }
    if (firstBad) onDamage(`${file} is altered or damaged at line ${firstBad}`);
    recentMacs.set(name, macs);
    if (recentMacs.size > 4) recentMacs.delete(recentMacs.keys().next().value as string);
  }
}

export interface Writer {
  /** Resolves once the lines are on disk. They follow `from`. One call at a time. */
  write(from: Mark, lines: Line[]): Promise<void>;
  /** The file that it wrote to last. */
  file(): string | undefined;
}

/** Writes to new files in a folder, and removes the ledger's oldest to keep within `totalBytes`. */
export function createWriter(
  keys: DigestKeys,
  ledgerId: string,
  dir: string,
  follows?: End,
  sizes = defaultSizes,
): Writer {
  let end = follows;
  /** Of the open file. Infinity if there is none. */
  let bytes = Infinity;

  const listNames = async (): Promise<string[]> =>
    (await readdir(dir)).filter((name) => name.startsWith(ledgerId) && namePattern.test(name)).sort();

  async function append(name: string, previous: string, lines: Line[], flag: string | number): Promise<number> {
    let [mac, text] = [previous, ""];
    for (const line of lines) {
      const json = JSON.stringify(line);
      mac = computeMac(keys, mac, json);
      text += `${mac} ${json}\n`;
    }
    await appendFile(join(dir, name), text, { flag, mode: 0o600, flush: true });
    end = { name, mac };
    return text.length;
  }

  async function prune(names: string[]): Promise<void> {
    let total = sizes.fileBytes;
    for (const name of names.toReversed()) {
      total += Math.max(blockBytes, (await stat(join(dir, name))).size);
      if (total > sizes.totalBytes) await rm(join(dir, name));
    }
  }

  async function begin(from: Mark, lines: Line[]): Promise<number> {
    if (await mkdir(dir, { recursive: true, mode: 0o700 })) syncFolder(dirname(dir));
    const names = await listNames();
    const number = Number(namePattern.exec(names.at(-1) ?? "")?.[2] ?? 0) + 1;
    const name = `${ledgerId}.${String(number).padStart(10, "0")}.${randomBytes(4).toString("hex")}.v1`;
    const written = await append(name, ledgerId, [{ ...from, follows: end }, ...lines], "wx").catch(async (error) => {
      await rm(join(dir, name), { force: true });
      throw error;
    });
    syncFolder(dir);
    await prune(names);
    return written;
  }

  return {
    async write(from, lines) {
      const before = bytes;
      // After a failure, nobody knows how the file ends.
      bytes = Infinity;
      // By name, and without creating it, so that a file which was removed is noticed.
      const flag = constants.O_WRONLY | constants.O_APPEND;
      bytes =
        end && before < sizes.fileBytes
          ? before + (await append(end.name, end.mac, lines, flag))
          : await begin(from, lines);
    },
    file: () => end && join(dir, end.name),
  };
}
