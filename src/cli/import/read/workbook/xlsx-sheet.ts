import { dayMs } from "../../../../common/time.ts";
import type { Cell, Row } from "../table.ts";
import type { Epoch, NumberReader } from "./numbers.ts";
import { errorCell, type Grid, type Merge, tooLarge, unreadable, unsavedFormula } from "./sheet.ts";
import { isStringText, isTrue, streamXml, unescapeString } from "./xml.ts";
import type { Zip } from "./zip.ts";

/** What the cells of every sheet refer to. */
interface Book {
  epoch: Epoch;
  strings: string[];
  numberIn(style: number): NumberReader;
}

/** A `<c>` element. */
interface StoredCell {
  type: string;
  style: number;
  value: string;
  hasFormula: boolean;
}

/** The last column of a spreadsheet is XFD. */
const maxColumns = 16_384;
/** Empty cells take no room in a file, but take time to pass over. */
const maxCells = 500_000_000;
/** For a sheet that must be sorted in memory. */
const maxUnsortedCells = 20_000_000;
/** In characters. A spreadsheet allows 32,767 in a cell. */
const maxRowLength = 2 ** 24;

/** The column from 0 and the line from 1, as in B7. */
function parseReference(reference: string): [column: number, line: number] {
  let [column, i] = [0, 0];
  for (; reference.charCodeAt(i) >= 65; i++) column = column * 26 + (reference.charCodeAt(i) & 31);
  return [column - 1, Number(reference.slice(i))];
}

/** A date in ISO form, as strict workbooks store it. With no offset it is the time on the clock, as a serial is. */
function toSerial(iso: string, epoch: Epoch): number {
  const time = Date.parse(/T[\d:.]+$/.test(iso) ? `${iso}Z` : iso);
  return (time - (epoch === 1900 ? Date.UTC(1899, 11, 30) : Date.UTC(1904, 0, 1))) / dayMs;
}

/** Undefined if it names a string that the workbook lacks. */
function toCell({ type, style, value, hasFormula }: StoredCell, book: Book): Cell | undefined {
  if (type === "str" || type === "inlineStr") return unescapeString(value);
  if (type === "e") return errorCell(value || undefined);
  if (value.trim() === "") return hasFormula ? unsavedFormula : "";
  if (type === "s") return book.strings[Number(value)];
  if (type === "b") return String(isTrue(value));
  const number = type === "d" ? toSerial(value, book.epoch) : Number(value);
  return Number.isFinite(number) ? book.numberIn(style)(number) : value;
}

/** The rows that have cells, in the order of the file. Merges are listed after the last of them. */
async function* storedRows(zip: Zip, path: string, book: Book, merges?: Merge[]): AsyncGenerator<Row> {
  const done: Row[] = [];
  let row: Row | undefined;
  let cell: StoredCell | undefined;
  let [column, line, length] = [-1, 0, 0];

  const pieces = streamXml(zip, path, {
    open(name, { r, t = "n", s, ref }, parent) {
      if (name === "c" && parent === "row") {
        [column, line] = r ? parseReference(r) : [column + 1, line];
        if (!(column >= 0 && column < maxColumns && line >= 1)) throw unreadable(zip.file);
        cell = { type: t, style: Number(s), value: "", hasFormula: false };
      } else if (name === "row") {
        [column, line] = [-1, r ? Number(r) : line + 1];
      } else if (name === "f" && cell) {
        cell.hasFormula = true;
      } else if (name === "mergeCell" && ref) {
        const [[left, first], [right, last] = []] = ref.split(":").map(parseReference) as [[number, number], number[]];
        if (left === right && left < maxColumns && last) merges?.push({ column: left, first, last });
      }
    },
    text(piece, name, parent) {
      if (!cell || !(cell.type === "inlineStr" ? isStringText(name, parent) : name === "v")) return;
      cell.value += piece;
      length += piece.length;
      if (length > maxRowLength) throw tooLarge(zip.file, `line ${line} has more than 16 million characters`);
    },
    close(name) {
      if (name !== "c" || !cell) return;
      if (row?.line !== line) {
        if (row) done.push(row);
        [row, length] = [{ line, cells: [] }, 0];
      }
      const read = toCell(cell, book);
      if (read === undefined) throw unreadable(zip.file);
      if (read) row.cells[column] = read;
      cell = undefined;
    },
  });
  for await (const _ of pieces) yield* done.splice(0);
  if (row) yield row;
}

async function sortRows(rows: AsyncIterable<Row>): Promise<Row[]> {
  const byLine = new Map<number, Row>();
  for await (const { line, cells } of rows) {
    byLine.set(line, { line, cells: Object.assign(byLine.get(line)?.cells ?? [], cells) });
  }
  return [...byLine.values()].sort((a, b) => a.line - b.line);
}

/** Reads through a sheet for what must be known before its first row. */
export async function scanSheet(zip: Zip, path: string, book: Book): Promise<Grid> {
  const merges: Merge[] = [];
  let [width, height, previous, isInOrder] = [0, 0, 0, true];
  for await (const { line, cells } of storedRows(zip, path, book, merges)) {
    isInOrder &&= line > previous;
    [width, previous] = [Math.max(width, cells.length), line];
    const limit = isInOrder ? maxCells : maxUnsortedCells;
    if (++height * width > limit) throw tooLarge(zip.file, `it has more than ${limit / 1e6} million cells`);
  }
  const sorted = isInOrder ? undefined : await sortRows(storedRows(zip, path, book));
  return { width, merges, rows: () => sorted ?? storedRows(zip, path, book) };
}
