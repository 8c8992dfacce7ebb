// The process that whole.ts starts.
// Only SheetJS reads all of these formats. Its makers do not publish on npm, so this is a republished copy.
import { readFileSync } from "node:fs";
import { type CellObject, read, type WorkSheet } from "@e965/xlsx";
import type { Cell, Row } from "../table.ts";
import { type Epoch, type NumberReader, numberReader } from "./numbers.ts";
import { errorCell, type Grid, type Sheet, unsavedFormula } from "./sheet.ts";

export type WholeSheet = Omit<Sheet, "load"> & WholeGrid;
type WholeGrid = Omit<Grid, "rows"> & { rows: Row[] };

function toGrid(sheet: WorkSheet | undefined, epoch: Epoch, hasTexts: boolean): WholeGrid {
  const readers = new Map<string, NumberReader>();
  function toCell({ t: type, v: value, f: formula, w: text, z: format = "General" }: CellObject): Cell {
    if (type === "e") return errorCell(text);
    if (value === undefined || type === "z") return formula ? unsavedFormula : "";
    if (typeof value !== "number") return String(value);
    const pattern = String(format);
    const reader = readers.get(pattern) ?? numberReader(pattern, epoch);
    readers.set(pattern, reader);
    return reader(value, hasTexts ? text : undefined);
  }
  const data: (CellObject | undefined)[][] = sheet?.["!data"] ?? [];
  const rows = data.flatMap((stored, index) => {
    const cells = (stored ?? []).map((cell) => (cell ? toCell(cell) : ""));
    return { line: index + 1, cells: cells.slice(0, cells.findLastIndex(Boolean) + 1) };
  });
  return {
    width: rows.reduce((most, { cells }) => Math.max(most, cells.length), 0),
    merges: (sheet?.["!merges"] ?? [])
      .filter(({ s: start, e: end }) => start.c === end.c)
      .map(({ s: start, e: end }) => ({ column: start.c, first: start.r + 1, last: end.r + 1 })),
    rows,
  };
}

const book = read(readFileSync(process.argv[2] as string), {
  dense: true,
  cellNF: true,
  cellHTML: false,
  sheetStubs: true,
  UTC: true,
});
const epoch = book.Workbook?.WBProps?.date1904 ? 1904 : 1900;
// Their number formats are only roughly translated into Excel's, so the text that comes with a cell is the better guide.
const hasTexts = book.bookType === "ods" || book.bookType === "numbers";
// Stays until the parent has the whole message, or is gone.
process.on("disconnect", () => process.exit());
process.send?.(
  book.SheetNames.map(
    (name, i): WholeSheet => ({
      name,
      isHidden: Boolean(book.Workbook?.Sheets?.[i]?.Hidden),
      ...toGrid(book.Sheets[name], epoch, hasTexts),
    }),
  ),
);
