import { SetupError } from "../common/errors.ts";
import { fold, isEmpty, type Row, shown, textOf, tidy } from "./table.ts";

/** The columns of one kind of file. */
export interface Columns {
  /** Each column's other spellings, with commas between. */
  spellings: Record<string, string>;
  /** A file needs one column from each of these lists. */
  required: string[][];
  /** Those whose cells may run to several lines. */
  multiline: string[];
}

const ignore = "ignore";
/** A file of rejected rows has these before the original's. */
export const rejectHeadings = ["import_line", "import_problem"];
/** How far down a file its header is looked for. */
export const headerRows = 50;

export interface Headings extends Columns {
  /** The column that a heading stands for, `ignore`, or undefined. */
  columnOf(heading: string): string | undefined;
  /** The headings that --map names. */
  mapped: string[];
}

export const keyOf = (heading: string): string => fold(heading) || tidy(heading);

export function headingsFor(columns: Columns, map: string[]): Headings {
  const known = new Map(rejectHeadings.map((heading) => [keyOf(heading), ignore]));
  for (const [column, others] of Object.entries(columns.spellings)) {
    for (const spelling of [column, ...others.split(",")]) if (spelling) known.set(keyOf(spelling), column);
  }
  const mapped = map.map((pair) => {
    const [, heading = "", column = ""] = /^(.+)=\s*(\w+)\s*$/s.exec(pair) ?? [];
    if (column !== ignore && !Object.hasOwn(columns.spellings, column)) {
      const names = [...Object.keys(columns.spellings), ignore].join(", ");
      throw new SetupError(`--map must be HEADING=COLUMN, where COLUMN is one of ${names}`);
    }
    known.set(keyOf(heading), column);
    return heading;
  });
  // A hint at the form, as in "Date of birth (dd/mm/yyyy)". Other brackets may change the meaning: "Phone (spouse)".
  const hint = /\((?:(?:[dmyja]|[^\p{L}\p{N}])+|m\W+f(?:\W+\w)?|y(?:es)?\W+no?|optional|required)\)/iu;
  const columnOf = (heading: string): string | undefined =>
    known.get(keyOf(heading)) ?? known.get(keyOf(heading.replace(hint, "")));
  return { ...columns, mapped, columnOf };
}

export interface Header {
  line: number;
  headings: string[];
  /** How many of them are known. */
  score: number;
  /** Whether it has the required columns. */
  complete: boolean;
  /** How many rows with something in them are above it. */
  below: number;
}

/** The first row that has the most known headings, so that a title above it is passed over. */
export function findHeader(rows: Row[], { columnOf, required }: Headings): Header | undefined {
  const candidates = rows
    .filter((row) => !isEmpty(row))
    .slice(0, headerRows)
    .map(({ line, cells }, below): Header => {
      const headings = cells.map((cell) => tidy(textOf(cell)));
      const columns = new Set(headings.map(columnOf).filter(Boolean));
      const complete = required.every((anyOf) => anyOf.some((column) => columns.has(column)));
      return { line, headings, score: columns.size, complete, below };
    });
  return candidates.filter(({ score }) => score > 0).sort((a, b) => b.score - a.score)[0];
}

export function noHeader(where: string, { spellings }: Columns): SetupError {
  const names = Object.keys(spellings).join(", ");
  return new SetupError(`${where} has no header: no row near its top names any of ${names}; add one, or use --map`);
}

export function titleNotes({ line, below }: Header): string[] {
  return below > 0 ? [`The header is on line ${line}. What is above it is not imported.`] : [];
}

/** "Name" beside "Surname" is the given name, and beside "Vorname" the family name. */
function checkBareName(heading: string | undefined, places: Map<string, number>, mapped: string[]): void {
  if (!heading || fold(heading) !== "name" || mapped.some((name) => fold(name) === "name")) return;
  if (places.has("given") === places.has("family")) return;
  const part = places.has("given") ? "family" : "given";
  throw new SetupError(
    `the column ${shown(heading)} may be the ${part} name or the whole name; use --map "Name=${part}" or --map "Name=name"`,
  );
}

/** Where each column is among the headings. */
export function placeColumns(headings: string[], { columnOf, required, mapped }: Headings): Map<string, number> {
  const absent = mapped.find((name) => !headings.some((heading) => keyOf(heading) === keyOf(name)));
  if (absent) throw new SetupError(`--map names ${shown(absent)}, which is not a heading in the file`);
  const places = new Map<string, number>();
  for (const [index, heading] of headings.entries()) {
    const column = columnOf(heading);
    if (!column || column === ignore) continue;
    const earlier = headings[places.get(column) ?? -1];
    if (earlier !== undefined) {
      const remedy =
        keyOf(earlier) === keyOf(heading)
          ? "rename one"
          : `leave one out, as in --map ${shown(`${heading}=${ignore}`)}`;
      throw new SetupError(`the columns ${shown(earlier)} and ${shown(heading)} both mean ${column}; ${remedy}`);
    }
    places.set(column, index);
  }
  const missing = required.find((anyOf) => !anyOf.some((column) => places.has(column)));
  if (missing) {
    throw new SetupError(
      `the file has no ${missing.join(" or ")} column; add one, or name its heading with --map "HEADING=${missing[0]}"`,
    );
  }
  checkBareName(headings[places.get("name") ?? -1], places, mapped);
  return places;
}
