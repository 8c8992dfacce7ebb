/** A cell of which a spreadsheet or JSON knows more than its text. */
export interface MarkedCell {
  text: string;
  /** A date cell. Its text is in ISO form, unless it is partial. */
  isDate?: boolean;
  /** A date cell that shows no day, no month or no year. Its text is what it shows. */
  isPartial?: boolean;
  /** What a plain number means in its workbook, should it stand for a date. */
  asDate?: string;
  /** Why the cell cannot be used. */
  problem?: string;
}

export type Cell = string | MarkedCell;

export interface Row {
  /** Where it begins in the file, or its number in the sheet. */
  line: number;
  cells: Cell[];
  problem?: string;
}

/** A file of any format, as headings and the rows below them. */
export interface Table {
  headings: string[];
  /** What was decided about the file, for the operator to see. */
  notes: string[];
  /** Reads from the start each time. */
  rows(): AsyncIterable<Row> | Iterable<Row>;
}

/** Why a row is rejected. It never holds a value from the row. */
export interface Problem {
  column?: string;
  cause: string;
}

/** Thrown by whatever reads one cell. */
export class BadCell extends Error {}

export const toText = (cell: Cell | undefined): string => (typeof cell === "string" ? cell : (cell?.text ?? ""));

const isPlain = /^(?:[!-~]+(?: [!-~]+)*)?$/;

/** Drops stray spaces and invisible marks. Line breaks stay, and so do the joiners that some scripts are spelled with. */
export function tidy(text: string): string {
  if (isPlain.test(text)) return text;
  return text
    .replace(/[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]/g, "")
    .replace(/\s+/g, (space) => (/[\n\r]/.test(space) ? "\n" : " "))
    .trim()
    .normalize("NFC");
}

/** A word without its case, accents, spacing or punctuation. */
export function fold(text: string): string {
  return text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
}

/** Text from a file, made fit for a terminal. */
export const shown = (text: string): string => `"${text.replace(/[\p{C}\s]+/gu, " ").slice(0, 60)}"`;

export const isEmpty = ({ cells, problem }: Row): boolean =>
  !problem && cells.every((cell) => tidy(toText(cell)) === "" && (typeof cell === "string" || !cell.problem));
