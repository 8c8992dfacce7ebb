import { createReadStream, statSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { SetupError } from "../../../common/errors.ts";
import { csvTable } from "./csv.ts";
import type { Headings } from "./headings.ts";
import { jsonLinesTable } from "./json-lines.ts";
import type { Table } from "./table.ts";
import { detectEncoding, readText } from "./text.ts";

export interface FileSettings {
  encoding?: string;
  sheet?: string;
}

/** Its first lines may be a comment, or damaged. */
const looksLikeJsonLines = /^\s*\{|^(?:.*\n){1,3}\s*\{\s*"[^"]+"\s*:/;

/** Tells the format by the content, since names mislead. */
export async function openTable(file: string, known: Headings, settings: FileSettings): Promise<Table> {
  if (!statSync(file).isFile())
    throw new SetupError(`${file} must be an ordinary file, since it is read more than once`);
  const bytes = await buffer(createReadStream(file, { end: 4095 }));
  const signature = bytes.toString("hex", 0, 4);
  const isZip = signature === "504b0304";
  if (isZip || signature === "d0cf11e0") {
    return (await import("./workbook/table.ts")).workbookTable(file, isZip, known, settings.sheet);
  }
  if (settings.sheet !== undefined) throw new SetupError(`${file} is not a workbook, so --sheet does not apply`);

  const [encoding, notes] = await detectEncoding(file, bytes, settings.encoding);
  const text = (): AsyncIterable<string> => readText(file, encoding);
  let head = "";
  for await (const piece of text()) {
    head += piece;
    if (head.length > 60_000) break;
  }
  if (head.trim() === "") throw new SetupError(`${file} is empty`);
  if (/^\s*\[\s*\{/.test(head)) {
    throw new SetupError(`${file} is a JSON array; put one object on each line, as \`jq -c '.[]'\` does`);
  }
  const table = looksLikeJsonLines.test(head) ? await jsonLinesTable(file, text) : csvTable(file, head, text, known);
  return { ...table, notes: [...notes, ...table.notes] };
}
