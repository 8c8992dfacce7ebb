import { SetupError } from "../../../common/errors.ts";
import { normalizeIdentifier } from "../../../subjects/identifier.ts";
import { createCells } from "./cells.ts";
import { dataRows, shapeProblem } from "./data-rows.ts";
import { surveyDates } from "./date-survey.ts";
import { type DateSettings, readDate } from "./dates.ts";
import { type Headings, headingsFor, normalizeHeading } from "./headings.ts";
import type { Kind } from "./kind.ts";
import { placeColumns } from "./layout.ts";
import type { CatalogNames } from "./lists.ts";
import { type FileSettings, openTable } from "./open.ts";
import { findRepeats } from "./repeats.ts";
import { checkInterviewTimes, checkSubmission } from "./submissions.ts";
import { BadCell, type Problem, type Row, shown, tidy, toText } from "./table.ts";

export interface ReadSettings extends FileSettings, DateSettings {
  idSystem?: string;
  map?: string[];
  catalog?: CatalogNames;
  keepAccess?: boolean;
}

export interface ReadRow<Message> {
  row: Row;
  /** In normal form, so that the rows of one person share it. */
  subject: string;
  /** Not to be sent if there are problems. */
  message: Message;
  problems: Problem[];
}

/** A file that has been read through once, and found to have only one meaning. */
export interface Source<Message> {
  headings: string[];
  notes: string[];
  total: number;
  rows(): AsyncIterable<ReadRow<Message>>;
  /** A column as the file calls it. */
  headingOf(column: string): string;
  /** A column's text in a row. */
  textIn(row: Row, column: string): string;
  /** A row's text with its dates in ISO form, so that it means the same without the rest of the file. */
  toTexts(row: Row): string[];
}

function unknownNotes(unknown: string[], isFatal: boolean, { spellings }: Headings): string[] {
  if (unknown.length === 0) return [];
  const list = `${unknown.length > 1 ? "columns" : "column"} ${unknown.map(shown).join(", ")}`;
  const remedy = `Use --map "HEADING=COLUMN", where COLUMN is ignore or one of ${Object.keys(spellings).join(", ")}`;
  if (isFatal) throw new SetupError(`unknown ${list}, which might limit a consent. ${remedy}. Nothing was imported`);
  return [`Warning: unknown ${list}, not imported. ${remedy}.`];
}

/** Makes the first pass over a file. Whatever would stop the import is thrown here, before any row is sent. */
export async function readSource<Message>(
  file: string,
  kind: Kind<Message>,
  settings: ReadSettings,
): Promise<Source<Message>> {
  const known = headingsFor(kind, settings.map ?? []);
  const table = await openTable(file, known, settings);
  // A column with no heading is called by its number, so that --map can name it.
  const headings = table.headings.map((heading, i) => (normalizeHeading(heading) ? heading : `column ${i + 1}`));
  const layout = placeColumns(headings, known);
  const { places, unknownPlaces: unknown } = layout;
  if (!settings.idSystem && !places.has("id_system") && !places.has("subject")) {
    throw new SetupError(
      "say who issued the identifiers, with an id_system column or as in --id-system urn:example:id",
    );
  }
  const headingOf = (column: string): string => headings[places.get(column) ?? -1] ?? column;
  const datePlaces = kind.dateColumns.flatMap((column) => places.get(column) ?? []);

  const [survey, repeats] = [surveyDates(settings), kind.onePerSubject ? findRepeats() : undefined];
  const ownSurvey = kind.survey?.();
  const filled = new Set<number>();
  let [total, shortLine, tagsLine] = [0, 0, 0];
  const onTags = ({ line }: Row): void => {
    tagsLine ||= line;
  };
  for await (const row of dataRows(table, known, onTags)) {
    total++;
    if (shapeProblem(row, headings.length)) continue;
    if (row.cells.length < table.headings.findLastIndex(Boolean) + 1) shortLine ||= row.line;
    for (const i of unknown) if (tidy(toText(row.cells[i]))) filled.add(i);
    for (const i of datePlaces)
      survey.see(row.cells[i] ?? "", () => `line ${row.line}, column ${shown(headings[i] as string)}`);
    const cells = createCells(row, places, settings);
    repeats?.see(normalizeIdentifier(kind.parseSubject(cells, settings.idSystem)));
    ownSurvey?.see(cells);
  }
  const doubt = ownSurvey?.doubt();
  if (doubt) throw new SetupError(`${doubt}. Nothing was imported`);
  const reported = unknown.filter((i) => table.headings[i] || filled.has(i)).map((i) => headings[i] as string);
  const notes = [
    ...table.notes,
    ...layout.notes,
    ...unknownNotes(reported, kind.needsEveryColumn && filled.size > 0, known),
  ];
  if (tagsLine) notes.push(`Line ${tagsLine} holds HXL tags. Such rows are skipped.`);
  if (shortLine)
    notes.push(`Warning: line ${shortLine} is the first with fewer cells than the header. Its last are read as empty.`);
  const dates = survey.settle(notes);
  if (kind.dateColumns.includes("end_date")) await checkInterviewTimes(() => dataRows(table, known), layout, dates);
  const context = { isExport: layout.isExport, catalog: settings.catalog, keepAccess: settings.keepAccess };

  function read(row: Row): ReadRow<Message> {
    const cells = createCells(row, places, dates);
    const written = kind.parseSubject(cells, settings.idSystem);
    const [subject, message] = [normalizeIdentifier(written), kind.toMessage(cells, written, context)];
    checkSubmission(cells, layout);
    const cause = shapeProblem(row, headings.length);
    if (cause) return { row, subject, message, problems: [{ cause }] };
    const earlier = subject && repeats?.earlier(subject, row.line);
    if (earlier) cells.reject("id", `is the same identifier as on line ${earlier}`);
    return { row, subject, message, problems: cells.problems };
  }

  return {
    headings,
    notes,
    total,
    headingOf,
    async *rows() {
      for await (const row of dataRows(table, known)) yield read(row);
    },
    textIn: (row, column) => tidy(toText(row.cells[places.get(column) ?? -1])),
    toTexts(row) {
      // The dates of a misshapen row were not surveyed, so their order is not known.
      const isSurveyed = !shapeProblem(row, headings.length);
      return row.cells.map((cell, i) => {
        try {
          if (isSurveyed && datePlaces.includes(i)) return readDate(cell, dates);
        } catch (error) {
          if (!(error instanceof BadCell)) throw error;
        }
        return tidy(toText(cell));
      });
    },
  };
}
