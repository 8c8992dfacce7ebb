import { createReadStream } from "node:fs";
import { z } from "zod";
import { SetupError } from "../../common/errors.ts";
import { limits } from "../../common/limits.ts";
import { decodeCheckpoint } from "../../ledger/checkpoint.ts";
import { fileProblem, parseJson } from "../files.ts";
import type { History, Item } from "./history.ts";

// The export's format, as docs/audit.md gives it. Only leaves are hashed, so the other lines must be exactly as they are
// written here: one that also held an entry's members would pass for an entry with whoever reads the verified file.

const format = "consentd-ledger/1";
const headerShape = z.object({ format: z.literal(format), checkpoint: z.string() });
const sealShape = z.object({ checkpoint: z.string(), size: z.int(), fingerprints: z.base64() });

export function headerLine(jws: string): string {
  return `${JSON.stringify({ format, checkpoint: jws })}\n`;
}

export function formatLine(item: Item): string {
  if (typeof item === "string") return `${item}\n`;
  const fingerprints = Buffer.from(item.fingerprints).toString("base64");
  return `${JSON.stringify({ checkpoint: item.jws, size: item.size, fingerprints })}\n`;
}

/** Any line that is not a seal is taken for a leaf, so the verifier says at which entry a damaged one stands. */
function parseLine(line: string): Item {
  const seal = line.startsWith('{"checkpoint":') ? parseJson(line, sealShape) : undefined;
  if (!seal) return line;
  const item = { size: seal.size, jws: seal.checkpoint, fingerprints: Buffer.from(seal.fingerprints, "base64") };
  return formatLine(item) === `${line}\n` ? item : line;
}

/** Lines, some at a time. Unlike readline, it does not gather a file with no line breaks in memory. */
async function* readLines(file: string): AsyncGenerator<string[]> {
  let rest = "";
  try {
    for await (const chunk of (file === "-" ? process.stdin : createReadStream(file)).setEncoding("utf8")) {
      const lines = (rest + chunk).split(/\r?\n/);
      rest = lines.pop() as string;
      if (lines.length > 0) yield lines;
      if (rest.length > limits.messageBytes) throw new SetupError(`${file} is not an export: a line is over 4 MiB`);
    }
  } catch (error) {
    throw fileProblem(`read ${file}`, error);
  }
  if (rest) yield [rest];
}

export async function fileHistory(file: string): Promise<History> {
  const lines = readLines(file);
  const [first = "", ...more]: string[] = (await lines.next()).value ?? [];
  const checkpoint = decodeCheckpoint(parseJson(first, headerShape)?.checkpoint ?? "");
  if (!checkpoint || headerLine(checkpoint.jws) !== `${first}\n`) {
    throw new SetupError(`${file} is not an export: its first line is not a ${format} header`);
  }
  async function* items(): AsyncGenerator<Item[]> {
    yield more.map(parseLine);
    for await (const batch of lines) yield batch.map(parseLine);
  }
  return { checkpoint, items: items() };
}
