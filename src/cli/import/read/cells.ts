import { unguarded } from "../../../common/csv.ts";
import { type DateSettings, readDate } from "./dates.ts";
import { BadCell, fold, type Problem, type Row, tidy, toText } from "./table.ts";

/** A row's cells by column. Each is empty if it is absent or bad, and a bad one adds to `problems`. */
export interface Cells {
  problems: Problem[];
  reject(column: string, cause: string): void;
  /** Whether the file has the column. */
  has(column: string): boolean;
  /** Whether the cell has anything in it, if only a dash. */
  isMarked(column: string): boolean;
  /** With its line breaks. */
  lines(column: string): string;
  text(column: string): string;
  /** Digits that must be exact, such as an identifier or a phone number. */
  code(column: string): string;
  list(column: string): string[];
  date(column: string): string;
  choice<T>(column: string, choices: Choices<T>): T | undefined;
}

export interface Choices<T> {
  bySpelling: Map<string, T>;
  names: string;
}

/** Each value with its spellings, the usual one first. */
export function choices<T>(...values: [value: T, spellings: string][]): Choices<T> {
  return {
    bySpelling: new Map(values.flatMap(([value, all]) => all.split(",").map((each) => [fold(each), value] as const))),
    names: values.map(([, all]) => all.split(",")[0]).join(", "),
  };
}

export const yesOrNo = choices([true, "yes,y,true,1,oui,si,sim,ja"], [false, "no,n,false,0,non,não,nein"]);

const spreadsheetError = /^#(?:N\/A|NULL!|DIV\/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|#{2,})$/;
/** What people and programs write for an empty cell. "Null" and "Nan" are names, so case matters. */
const nothing = /^(?:[-–—]+|[Nn]\/[Aa]|NULL|null|NaN|NaT|\\N)$/;
const shortDate = /^\d\d?-(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)$/;
const rewritten = /^[+-]?\d(?:[.,]\d+)?E\+\d+$|^\d[.,]\d+E\d+$|^\d+\.0$/i;

export function createCells(row: Row, places: Map<string, number>, dates: DateSettings): Cells {
  const problems: Problem[] = [];
  const cellAt = (column: string): Row["cells"][number] => row.cells[places.get(column) ?? -1] ?? "";

  function reject(column: string, cause: string): "" {
    if (!problems.some((problem) => problem.column === column)) problems.push({ column, cause });
    return "";
  }

  function lines(column: string): string {
    const cell = cellAt(column);
    if (cell === "") return "";
    if (typeof cell !== "string" && cell.problem) return reject(column, cell.problem);
    const text = unguarded(tidy(toText(cell)));
    if (spreadsheetError.test(text)) return reject(column, "holds a spreadsheet's error");
    if (text.includes("\ufffd")) return reject(column, "has letters that were lost to a wrong encoding");
    return nothing.test(text) ? "" : text;
  }
  const text = (column: string): string => lines(column).replaceAll("\n", " ");

  return {
    problems,
    reject,
    has: (column) => places.has(column),
    isMarked: (column) => tidy(toText(cellAt(column))) !== "",
    lines,
    text,
    code(column) {
      const [cell, value] = [cellAt(column), lines(column)];
      const remedy = "format the column as text, and enter it again";
      if ((typeof cell !== "string" && cell.isDate) || shortDate.test(value))
        return reject(column, `was made a date by a spreadsheet; ${remedy}`);
      if (rewritten.test(value))
        return reject(column, `was made a number by a spreadsheet, and may have lost digits; ${remedy}`);
      return value;
    },
    list: (column) => [
      ...new Set(
        lines(column)
          .split(/ ?[,;|\n] ?/)
          .filter(Boolean),
      ),
    ],
    date(column) {
      try {
        return lines(column) && readDate(cellAt(column), dates);
      } catch (error) {
        if (error instanceof BadCell) return reject(column, error.message);
        throw error;
      }
    },
    choice(column, { bySpelling, names }) {
      const value = text(column);
      // Folding would drop the question mark of "yes?", and the sign of -1, a survey's code for no answer.
      const chosen = value && !/\?|\D\d/.test(value) ? bySpelling.get(fold(value)) : undefined;
      if (value && chosen === undefined) reject(column, `must be one of ${names}`);
      return chosen;
    },
  };
}
