import { SetupError } from "../../../../common/errors.ts";
import type { Cell, Row } from "../table.ts";

/** A sheet as its workbook lists it. */
export interface Sheet {
  name: string;
  isHidden: boolean;
  load(): Promise<Grid>;
}

export interface Grid {
  /** Up to the last column that has something in it. */
  width: number;
  merges: Merge[];
  /** In order, from the top each time. A row may have holes. */
  rows(): AsyncIterable<Row> | Iterable<Row>;
}

/** A cell that is merged downwards, from one line to another. */
export interface Merge {
  column: number;
  first: number;
  last: number;
}

export const errorCell = (text = "#N/A"): Cell => ({ text, problem: "holds a spreadsheet's error" });

export const unsavedFormula: Cell = {
  text: "#N/A",
  problem: "is a formula with no saved result; open the file in a spreadsheet and save it",
};

export function unreadable(file: string): SetupError {
  return new SetupError(`${file} cannot be read as a workbook: it is damaged, has a password, or is something else`);
}

export function tooLarge(file: string, why: string): SetupError {
  return new SetupError(`${file} is too large to read as a workbook: ${why}; save the sheet as CSV`);
}
