import { SetupError } from "../../../common/errors.ts";
import { isHxlRow } from "./hxl.ts";
import { isToolHeading, keepsMeaning, splitGroups } from "./survey-tools.ts";
import { fold, isEmpty, type Row, tidy, toText } from "./table.ts";

/** The columns of one kind of file. */
export interface Columns {
  /** Each column's other spellings, with commas between. */
  spellings: Record<string, string>;
  /** A file needs one column from each of these lists. */
  required: string[][];
  /** Those whose cells may run to several lines. */
  multiline: string[];
  /** Those whose cells list several choices. */
  lists?: string[];
  /** Those without which a row would allow more than it says. */
  limiting?: string[];
}

export const ignore = "ignore";
/** A file of rejected rows has these before the original's. */
export const rejectHeadings = ["import_line", "import_problem"];
/** How far down a file its header is looked for. */
export const headerRows = 50;

export interface Headings extends Columns {
  /** The column that a heading stands for, `ignore`, or undefined. Only `placeColumns` also weighs its neighbours. */
  findColumn(heading: string): string | undefined;
  /** By its spelling alone. */
  spelledColumn(heading: string): string | undefined;
  /** By the question that follows its groups, as in `respondent/first_name`. */
  groupedColumn(heading: string, isExport: boolean): string | undefined;
  /** The headings that --map names, with their columns. */
  mapped: Map<string, string>;
}

/** What look-alike headings share. A leading underscore marks a program's own column, so `_id` is not like `id`. */
export const normalizeHeading = (heading: string): string =>
  (tidy(heading).startsWith("_") ? "_" : "") + (fold(heading) || tidy(heading));

// A hint at the form, as in "Date of birth (dd/mm/yyyy)". Other brackets may change the meaning: "Phone (spouse)".
const hint = /\((?:(?:[dmyja]|[^\p{L}\p{N}])+|m\W+f(?:\W+\w)?|y(?:es)?\W+no?|optional|required)\)/iu;

function parseMapping(pair: string, { spellings }: Columns): [heading: string, column: string] {
  const [, heading = "", column = ""] = /^(.+)=\s*(\w+)\s*$/s.exec(pair) ?? [];
  if (column === ignore || Object.hasOwn(spellings, column)) return [tidy(heading), column];
  const names = [...Object.keys(spellings), ignore].join(", ");
  throw new SetupError(`--map must be HEADING=COLUMN, where COLUMN is one of ${names}`);
}

export function headingsFor(columns: Columns, map: string[]): Headings {
  const known = new Map(rejectHeadings.map((heading) => [normalizeHeading(heading), ignore]));
  for (const [column, others] of Object.entries(columns.spellings)) {
    for (const spelling of [column, ...others.split(",")]) if (spelling) known.set(normalizeHeading(spelling), column);
  }
  const mapped = new Map(map.map((pair) => parseMapping(pair, columns)));
  const alike = new Map([...mapped].map(([heading, column]) => [normalizeHeading(heading), column]));
  const spelledColumn = (heading: string): string | undefined =>
    known.get(normalizeHeading(heading)) ?? known.get(normalizeHeading(heading.replace(hint, "")));
  function groupedColumn(heading: string, isExport: boolean): string | undefined {
    const { groups, question } = splitGroups(heading, isExport);
    const column = groups.length > 0 ? spelledColumn(question) : undefined;
    return column && keepsMeaning(groups, question, column) ? column : undefined;
  }
  const findColumn = (heading: string): string | undefined =>
    mapped.get(tidy(heading)) ??
    (isToolHeading(heading) ? ignore : spelledColumn(heading)) ??
    alike.get(normalizeHeading(heading)) ??
    groupedColumn(heading, true);
  return { ...columns, mapped, findColumn, spelledColumn, groupedColumn };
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
export function findHeader(rows: Row[], { findColumn, required }: Headings): Header | undefined {
  const top = rows.filter((row) => !isEmpty(row)).slice(0, headerRows);
  const candidates = top.map(({ line, cells }, below): Header => {
    const headings = cells.map((cell) => tidy(toText(cell)));
    const columns = new Set(headings.map(findColumn).filter(Boolean));
    const complete = required.every((anyOf) => anyOf.some((column) => columns.has(column)));
    return { line, headings, score: columns.size, complete, below };
  });
  // HXL tags look like headings, but serve as the header only if the row above them cannot.
  const isTags = ({ below }: Header): boolean => isHxlRow(top[below] as Row) && Boolean(candidates[below - 1]?.score);
  return candidates.filter((header) => header.score > 0 && !isTags(header)).sort((a, b) => b.score - a.score)[0];
}

export function noHeader(where: string, { spellings }: Columns): SetupError {
  const names = Object.keys(spellings).join(", ");
  return new SetupError(`${where} has no header: no row near its top names any of ${names}; add one, or use --map`);
}

export function titleNotes({ line, below }: Header): string[] {
  return below > 0 ? [`The header is on line ${line}. What is above it is not imported.`] : [];
}
