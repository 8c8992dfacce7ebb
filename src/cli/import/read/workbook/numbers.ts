import { format, getFormatDateInfo, getFormatFromId, isDateFormat, TOKEN_DATETIME, tokenize } from "numfmt";
import { serialDate } from "../dates.ts";
import type { Cell } from "../table.ts";

export type Epoch = 1900 | 1904;

/** Reads a number in one number format. `shown` is its text in the sheet, if the file has that. */
export type NumberReader = (value: number, shown?: string) => Cell;

/** Each is a whole date in one East Asian language and only part of one in another, and a file does not say which. */
const doubtfulFormats = new Set([27, 28, 29, 34, 35, 36, 50, 51, 52, 53, 54, 55, 56, 57, 58]);

/** The format that a workbook means by a number that it does not define. */
export function builtInFormat(id: number): string {
  if (doubtfulFormats.has(id)) return "mmm-yy";
  return id <= 81 ? getFormatFromId(id) : "General";
}

function showsWholeDate(pattern: string): boolean {
  const { year, month } = getFormatDateInfo(pattern);
  // Three letters or more are the day of the week.
  return year && month && tokenize(pattern).some(({ type, raw }) => type === TOKEN_DATETIME && /^dd?$/i.test(raw));
}

export function numberReader(pattern: string, epoch: Epoch): NumberReader {
  const show = (value: number): string =>
    format(pattern, value, { nbsp: false, throws: false, invalid: String(value) });

  if (isDateFormat(pattern)) {
    const isWhole = showsWholeDate(pattern);
    return (value, shown) => {
      const date = serialDate(value, epoch);
      if (date && isWhole) return { text: date, isDate: true };
      const text = shown ?? show(epoch === 1904 ? value + 1462 : value);
      // For "Mar-85" a spreadsheet stores the first of the month, and for "15-Mar" the year in which it was typed.
      return date ? { text, isDate: true, isPartial: true } : { text, problem: "is not a date" };
    };
  }
  // Formats such as 00000 or "A-"000 are part of the value as people know it. Separators and decimals are not.
  const shapes = /00|E\+|^[^#]*["\\]|[#0]\\?-[#0]/.test(pattern.replace(/\.0+(?![0E])/g, ""));
  return (value, shown) => {
    // A spreadsheet keeps 15 digits, and has put zeros in place of any more.
    if (Math.abs(value) >= 1e15) return value.toExponential().toUpperCase();
    return { text: (shapes && (shown ?? show(value))) || String(value), asDate: serialDate(value, epoch) };
  };
}
