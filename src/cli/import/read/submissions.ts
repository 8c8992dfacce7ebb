import { SetupError } from "../../../common/errors.ts";
import { dayMs } from "../../../common/time.ts";
import { type Cells, createCells, yesOrNo } from "./cells.ts";
import type { DateSettings } from "./dates.ts";
import type { Layout } from "./layout.ts";
import { listsChoice } from "./lists.ts";
import { passesReview, reviewHeading, splitGroups } from "./survey-tools.ts";
import { type Row, shown } from "./table.ts";

// A survey tool's columns are not imported, but they can cast doubt on those that are.

/** Rejects a row that a reviewer did not pass, or whose column for one choice disagrees with the list of choices. */
export function checkSubmission(cells: Cells, { headings, toolPlaces, choices }: Layout): void {
  for (const place of toolPlaces) {
    if (reviewHeading.test(headings[place] as string) && !passesReview(cells.text(String(place)))) {
      cells.reject(String(place), "does not say that the submission was approved; review it, or ignore the column");
    }
  }
  for (const { place, column, choice } of choices) {
    const isTicked = cells.choice(String(place), yesOrNo);
    if (isTicked !== undefined && isTicked !== listsChoice(cells.list(column), choice)) {
      cells.reject(String(place), `disagrees with the list of ${column}`);
    }
  }
}

/** A form may be saved as a draft and finished days later. */
const longestInterview = 7 * dayMs;
const hasTime = (date: string): boolean => date.includes("T");
/** Near enough: a time with no zone is read in this machine's. */
const toMs = (date: string): number => Date.parse(date.replace(",", ".").replace(/(?<=T.*[+-]\d\d)$/, ":00"));

/** Stops the import if a column such as `end` may be either the interview's or the consent's. */
export async function checkInterviewTimes(
  rows: () => AsyncIterable<Row>,
  { headings, places, toolPlaces, isMapped }: Layout,
  dates: DateSettings,
): Promise<void> {
  const isTime = (place: number): boolean => /^(?:start|end)(?:time)?$/.test(headings[place] as string);
  const skipped = toolPlaces.filter(isTime);
  const end = places.get("end_date");
  // With its tool's other columns deleted, `end` looks like ours. So does the `EndDate` of other tools.
  const endName = end === undefined || isMapped(end) ? "" : splitGroups(headings[end] as string, true).question;
  const isBare = /^end$/i.test(endName);
  const isVague = end !== undefined && (isBare || /^end ?date$/i.test(endName));
  if (skipped.length === 0 && !isVague) return;

  function stop(row: Row, doubtful: number[]): never {
    const names = doubtful.map((place) => headings[place] as string);
    const map = (name: string, column: string): string => `--map ${shown(`${name}=${column}`)}`;
    const asOurs = names.map((name) =>
      map(name, /end/i.test(splitGroups(name, true).question) ? "end_date" : "start_date"),
    );
    throw new SetupError(
      `line ${row.line}: ${names.map(shown).join(" and ")} may be the interview's or the consent's; use ` +
        `${names.map((name) => map(name, "ignore")).join(" ")}, or ${asOurs.join(" ")}. Nothing was imported`,
    );
  }

  for await (const row of rows()) {
    const cells = createCells(row, places, dates);
    // A total or a note will be a bad row anyway.
    if (!cells.isMarked("date")) continue;
    // An interview has a time of day, and is over. The order of its day and month was not surveyed.
    const unlike = skipped.filter((place) => {
      const [text, date] = [cells.text(String(place)), cells.date(String(place))];
      return text && (!/\d:\d\d/.test(text) || (/^\d{4}/.test(text) && toMs(date) > Date.now() + dayMs));
    });
    if (unlike.length > 0) stop(row, unlike);
    if (!isVague) continue;
    const until = cells.date("end_date");
    const span = toMs(until) - toMs(cells.date("start_date") || cells.date("date"));
    if (hasTime(until) ? Math.abs(span) < (isBare ? longestInterview : dayMs) : isBare && span === 0) {
      const start = places.get("start_date");
      stop(row, start === undefined || isMapped(start) ? [end] : [start, end]);
    }
  }
}
