import { readFileSync } from "node:fs";
import { type CellObject, read, SSF, type WorkBook, type WorkSheet } from "@e965/xlsx";
import { SetupError } from "../common/errors.ts";
import { serialDate } from "./dates.ts";
import { findHeader, type Headings, noHeader, titleNotes } from "./headings.ts";
import { type Cell, fold, isEmpty, type Row, shown, type Table } from "./table.ts";

function numberCell(value: number, format: string, text: string | undefined, epoch: 1900 | 1904): Cell {
  const asDate = serialDate(value, epoch);
  if (SSF.is_date(format))
    return asDate ? { text: asDate, isDate: true } : { text: text ?? "", problem: "is not a date" };
  // A spreadsheet keeps 15 digits, and has put zeros in place of any more.
  if (Math.abs(value) >= 1e15) return value.toExponential().toUpperCase();
  // Formats such as 00000 or "A-"000 are part of the value as people know it. Separators and decimals are not.
  const shapes = /00|E\+|^[^#]*["\\]|[#0]\\?-[#0]/.test(format.replace(/\.0+(?![0E])/g, ""));
  return { text: shapes && text ? text : String(value), asDate };
}

function cellOf(cell: CellObject | undefined, epoch: 1900 | 1904): Cell {
  if (!cell) return "";
  if (cell.t === "e") return { text: cell.w ?? "#N/A", problem: "holds a spreadsheet's error" };
  if (cell.f && (cell.v === undefined || cell.t === "z")) {
    return { text: "#N/A", problem: "is a formula with no saved result; open the file in a spreadsheet and save it" };
  }
  if (cell.t === "z") return "";
  if (typeof cell.v === "number") return numberCell(cell.v, String(cell.z ?? "General"), cell.w, epoch);
  return String(cell.v ?? "");
}

function rowsOf(sheet: WorkSheet | undefined, epoch: 1900 | 1904): Row[] {
  const data: (CellObject | undefined)[][] = sheet?.["!data"] ?? [];
  // A cell that is merged downwards is read in each of its rows.
  for (const { s: start, e: end } of sheet?.["!merges"] ?? []) {
    if (start.c !== end.c) continue;
    for (const cells of data.slice(start.r + 1, end.r + 1)) if (cells) cells[start.c] = data[start.r]?.[start.c];
  }
  return data
    .flatMap((cells, index) => ({ line: index + 1, cells: Array.from(cells ?? [], (cell) => cellOf(cell, epoch)) }))
    .filter((row) => !isEmpty(row));
}

function open(file: string): WorkBook {
  const bytes = readFileSync(file);
  try {
    return read(bytes, { dense: true, cellNF: true, cellHTML: false, sheetStubs: true, UTC: true });
  } catch {
    throw new SetupError(`${file} cannot be read as a workbook: it is damaged, has a password, or is something else`);
  }
}

export function xlsxTable(file: string, known: Headings, wanted?: string): Table {
  const book = open(file);
  const epoch = book.Workbook?.WBProps?.date1904 ? 1904 : 1900;
  const exact = book.SheetNames.filter((name) => name === wanted);
  const names = book.SheetNames.filter((name, i) =>
    wanted === undefined ? !book.Workbook?.Sheets?.[i]?.Hidden : fold(name) === fold(wanted),
  );
  if (names.length === 0) throw new SetupError(`--sheet must be one of ${book.SheetNames.map(shown).join(", ")}`);
  const sheets = (exact.length > 0 ? exact : names).flatMap((name) => {
    const rows = rowsOf(book.Sheets[name], epoch);
    const header = findHeader(rows, known);
    return header ? [{ name, header, rows: rows.filter(({ line }) => line > header.line) }] : [];
  });
  const usable = sheets.filter(({ header, rows }) => header.complete && rows.length > 0);
  if (usable.length > 1) {
    const list = usable.map(({ name }) => shown(name)).join(", ");
    throw new SetupError(`${file} has several sheets that could be meant: ${list}; choose one with --sheet`);
  }
  const sheet = usable[0] ?? sheets[0];
  if (!sheet) throw noHeader(file, known);
  const { name, header, rows } = sheet;
  const width = rows.reduce((most, { cells }) => Math.max(most, cells.length), header.headings.length);
  const chosen = book.SheetNames.length > 1 ? [`Only the sheet ${shown(name)} is read. --sheet chooses another.`] : [];
  return {
    headings: Array.from({ length: width }, (_, i) => header.headings[i] ?? ""),
    notes: [...chosen, ...titleNotes(header)],
    *rows() {
      for (const { line, cells } of rows)
        yield { line, cells: Array.from({ length: width }, (_, i) => cells[i] ?? "") };
    },
  };
}
