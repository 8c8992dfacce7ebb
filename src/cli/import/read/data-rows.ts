import { SetupError } from "../../../common/errors.ts";
import { findHeader, type Headings, normalizeHeading } from "./headings.ts";
import { isHxlRow } from "./hxl.ts";
import { isEmpty, type Row, type Table, tidy, toText } from "./table.ts";

/** The rows below the header. Printed pages and files that were joined repeat it, and not always with the same columns. */
export async function* dataRows(table: Table, known: Headings, onTags?: (row: Row) => void): AsyncGenerator<Row> {
  const findMeaning = (heading = ""): string => known.findColumn(heading) ?? normalizeHeading(heading);
  const meanings = table.headings.map((heading) => findMeaning(heading));
  const keyPlace = meanings.findIndex((meaning) => known.required[0]?.includes(meaning));

  function isHeader(row: Row): boolean {
    const key = toText(row.cells[keyPlace]);
    // Most identifiers have a digit, which spares their rows the rest.
    if (/\d/.test(key) && key !== table.headings[keyPlace]) return false;
    if (
      meanings.every((meaning, i) => findMeaning(toText(row.cells[i])) === meaning) &&
      row.cells.slice(meanings.length).every((cell) => !toText(cell))
    )
      return true;
    const other = findHeader([row], known);
    if (!other?.complete || other.score < 2) return false;
    throw new SetupError(
      `line ${row.line} is a second header, with other columns; put each table in a file of its own. Nothing was imported`,
    );
  }
  for await (const row of table.rows()) {
    if (isHxlRow(row)) onTags?.(row);
    else if (!isEmpty(row) && !isHeader(row)) yield row;
  }
}

/** Why a row's cells cannot be matched with the headings. */
export function shapeProblem({ cells, problem }: Row, width: number): string | undefined {
  if (problem) return problem;
  if (cells.slice(width).some((cell) => tidy(toText(cell)))) {
    return "has more cells than the header; put quotes around a value that holds the delimiter";
  }
  const isLoneText = /\p{L} \p{L}/u.test(toText(cells[0])) && cells.slice(1).every((cell) => !toText(cell));
  return width > 1 && isLoneText
    ? "is a note, and not a row: it has words in its first cell and nothing else"
    : undefined;
}
