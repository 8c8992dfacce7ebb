import { SetupError } from "../../../common/errors.ts";
import { type DateOrder, type DateSettings, dateOrders, writtenDate } from "./dates.ts";
import type { Cell } from "./table.ts";

export interface DateSurvey {
  see(cell: Cell, where: () => string): void;
  /** The settings to read the file with. Throws if its dates can be read in more than one way. */
  settle(notes: string[]): DateSettings;
}

const inWords = { dmy: "day, month, year", mdy: "month, day, year", ymd: "year, month, day" };

/** Finds the one order that every date in a file fits. */
export function surveyDates(given: DateSettings): DateSurvey {
  const ruledOut = new Map<DateOrder, string>();
  const differ = new Map<string, string>();
  let shortYear: string | undefined;
  const dateCells = { swappable: 0, sure: 0 };

  return {
    see(cell, where) {
      const { readings } = writtenDate(cell, given);
      const all = Object.values(readings);
      if (all.length > 0 && all.every(([year]) => year.length === 2)) shortYear ??= where();
      if (readings.any && typeof cell !== "string" && cell.isDate) {
        dateCells[Number(readings.any[2]) > 12 ? "sure" : "swappable"]++;
      }
      if (all.length === 0 || readings.any) return;
      const meaning = (order: DateOrder): string | undefined => readings[order]?.map(Number).join();
      for (const order of dateOrders) {
        if (!readings[order] && !ruledOut.has(order)) ruledOut.set(order, where());
        for (const other of dateOrders) {
          if (meaning(order) !== meaning(other) && !differ.has(order + other)) differ.set(order + other, where());
        }
      }
    },

    settle(notes) {
      const doubts: string[] = [];
      const fitting = given.dateOrder ? [given.dateOrder] : dateOrders.filter((order) => !ruledOut.has(order));
      const [dateOrder, ...others] = fitting;
      const unsure = others.map((other) => differ.get(dateOrder + other)).find(Boolean);
      if (!dateOrder) {
        doubts.push(
          `the dates are in more than one order: ${ruledOut.get("dmy")} cannot have the day first, nor ` +
            `${ruledOut.get("mdy")} the month; mend them, or use --date-order dmy or mdy to reject the others`,
        );
      } else if (unsure) {
        const options = fitting.map((order) => `--date-order ${order}`).join(" or ");
        doubts.push(`day and month cannot be told apart in ${unsure}, and no other row tells; use ${options}`);
      } else if (!given.dateOrder && others.length === 0) {
        const shownBy = ruledOut.get(dateOrder === "dmy" ? "mdy" : "dmy");
        notes.push(`Dates are read as ${inWords[dateOrder]}, the only order that fits ${shownBy}.`);
      }
      if (shortYear && given.yearsFrom === undefined) {
        doubts.push(`${shortYear} has a two-digit year; use --years-from, as in --years-from 1930 for 1930 to 2029`);
      }
      if (doubts.length > 0) throw new SetupError(`${doubts.join(". Also, ")}. Nothing was imported`);
      // A spreadsheet that expects the other order turns what it can into dates, wrongly, and leaves the rest as text.
      if (dateCells.swappable > 0 && dateCells.sure === 0 && (ruledOut.has("dmy") || ruledOut.has("mdy"))) {
        notes.push(
          "Warning: some dates are text, and no date cell is past the 12th. The spreadsheet may have swapped their days and months.",
        );
      }
      return { ...given, dateOrder };
    },
  };
}
