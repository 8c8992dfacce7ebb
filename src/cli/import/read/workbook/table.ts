import { SetupError } from "../../../../common/errors.ts";
import { findHeader, type Header, type Headings, headerRows, noHeader, titleNotes } from "../headings.ts";
import { type Cell, fold, isEmpty, type Row, shown, type Table } from "../table.ts";
import { type Grid, type Merge, type Sheet, unreadable } from "./sheet.ts";
import { readWhole } from "./whole.ts";
import { openXlsx } from "./xlsx.ts";
import { openZip } from "./zip.ts";

async function openSheets(file: string, isZip: boolean): Promise<Sheet[]> {
  const zip = isZip ? await openZip(file) : undefined;
  const sheets = zip && (await openXlsx(zip));
  if (sheets) return sheets;
  // The reader of other formats unpacks every part, whatever size it declares.
  await zip?.verify();
  return readWhole(file);
}

/** The rows that have something in them, all of one width. A cell that is merged downwards is read in each of its rows. */
async function* filledRows({ width, merges, rows }: Grid): AsyncGenerator<Row> {
  const waiting = merges.toSorted((a, b) => b.first - a.first);
  const merged: { last: number; cell: Cell | undefined }[] = [];
  for await (const { line, cells: stored } of rows()) {
    while ((waiting.at(-1)?.first ?? Infinity) <= line) {
      const { column, first, last } = waiting.pop() as Merge;
      merged[column] = { last, cell: first === line ? stored[column] : "" };
    }
    if (stored.length === 0 && merged.length === 0) continue;
    const cells: Cell[] = [];
    for (let i = 0; i < width; i++) {
      const above = merged[i];
      cells.push((above && line <= above.last ? above.cell : stored[i]) ?? "");
    }
    if (!isEmpty({ line, cells })) yield { line, cells };
  }
}

interface Candidate {
  name: string;
  grid: Grid;
  header: Header;
  hasRows: boolean;
}

async function findCandidate({ name, load }: Sheet, known: Headings): Promise<Candidate | undefined> {
  const grid = await load();
  const top: Row[] = [];
  for await (const row of filledRows(grid)) if (top.push(row) > headerRows) break;
  const header = findHeader(top, known);
  return header && { name, grid, header, hasRows: top.some(({ line }) => line > header.line) };
}

async function chooseSheet(file: string, sheets: Sheet[], known: Headings, wanted?: string): Promise<Candidate> {
  const exact = sheets.filter(({ name }) => name === wanted);
  const alike = sheets.filter(({ name, isHidden }) => (wanted === undefined ? !isHidden : fold(name) === fold(wanted)));
  const listed = (some: { name: string }[]): string => some.map(({ name }) => shown(name)).join(", ");
  if (alike.length === 0) throw new SetupError(`--sheet must be one of ${listed(sheets)}`);
  const candidates: Candidate[] = [];
  for (const sheet of exact.length > 0 ? exact : alike) {
    const candidate = await findCandidate(sheet, known);
    if (candidate) candidates.push(candidate);
  }
  const usable = candidates.filter(({ header, hasRows }) => header.complete && hasRows);
  if (usable.length > 1) {
    throw new SetupError(`${file} has several sheets that could be meant: ${listed(usable)}; choose one with --sheet`);
  }
  const chosen = usable[0] ?? candidates[0];
  if (!chosen) throw noHeader(file, known);
  return chosen;
}

export async function workbookTable(file: string, isZip: boolean, known: Headings, wanted?: string): Promise<Table> {
  const refuse = (error: unknown): never => {
    throw error instanceof SetupError ? error : unreadable(file);
  };
  const sheets = await openSheets(file, isZip).catch(refuse);
  const { name, grid, header } = await chooseSheet(file, sheets, known, wanted).catch(refuse);
  const chosen = sheets.length > 1 ? [`Only the sheet ${shown(name)} is read. --sheet chooses another.`] : [];
  return {
    headings: header.headings,
    notes: [...chosen, ...titleNotes(header)],
    async *rows() {
      for await (const row of filledRows(grid)) if (row.line > header.line) yield row;
    },
  };
}
