import { dayMs } from "../../../common/time.ts";
import { BadCell, type Cell, fold, tidy, toText } from "./table.ts";

export const dateOrders = ["dmy", "mdy", "ymd"] as const;
export type DateOrder = (typeof dateOrders)[number];

export interface DateSettings {
  dateOrder?: DateOrder;
  /** The first of the hundred years that a two-digit year can mean. */
  yearsFrom?: number;
  dateEpoch?: 1900 | 1904;
}

type Parts = [year: string, month: string, day: string];

/** A date as it is written. If it is all numbers it may have a reading for each order. */
export interface WrittenDate {
  readings: Partial<Record<DateOrder | "any", Parts>>;
  /** As `T09:30:00+03:00`, or empty. */
  time: string;
}

/** The names of the months, long and short, in the languages whose headings are known. */
const months = new Map<string, string>([["sept", "9"]]);
for (const locale of ["pt", "es", "de", "fr", "en"]) {
  for (const month of ["short", "long"] as const) {
    const format = new Intl.DateTimeFormat(locale, { month, timeZone: "UTC" });
    for (let i = 0; i < 12; i++) months.set(fold(format.format(Date.UTC(2000, i))), String(i + 1));
  }
}

/** Undefined below 61 in the 1900 system, where spreadsheets disagree about a 29 February that never was. */
export function serialDate(serial: number, epoch: 1900 | 1904): string | undefined {
  if (!(serial >= (epoch === 1900 ? 61 : 1) && serial < 2_950_000)) return undefined;
  const start = epoch === 1900 ? Date.UTC(1899, 11, 30) : Date.UTC(1904, 0, 1);
  const ms = start + Math.round((serial * dayMs) / 1000) * 1000;
  return new Date(ms).toISOString().slice(0, 19).replace("T00:00:00", "");
}

function exists([year, month, day]: Parts): boolean {
  if (!/^(\d\d|[1-9]\d{3})$/.test(year) || month.length > 2 || day.length > 2) return false;
  const date = new Date(Date.UTC(Number(year.padStart(4, "20")), Number(month) - 1, Number(day)));
  return date.getUTCMonth() === Number(month) - 1 && date.getUTCDate() === Number(day);
}

const timePart =
  /(?:T|,? (?:at )?)(\d{1,2}):(\d\d)(?::(\d\d)([.,]\d{1,9})?)? ?(?:([ap])\.?m\.?)? ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$/i;

function parseTime([, hour, minute, second = "00", fraction = "", half, zone = ""]: RegExpExecArray):
  | string
  | undefined {
  if (Number(hour) > (half ? 12 : 23) || Number(minute) > 59 || Number(second) > 59) return undefined;
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  const time = `T${String(hours).padStart(2, "0")}:${minute}:${second}${/[1-9]/.test(fraction) ? fraction : ""}`;
  // Programs write a bare date with a midnight after it.
  return time === "T00:00:00" && !zone ? "" : time + zone.replace(/^[a-z]+$/i, "Z");
}

function listReadings(text: string): WrittenDate["readings"] {
  const compact = /^((?:18|19|20|21)\d\d)(\d\d)(\d\d)$/.exec(text);
  const words =
    compact?.slice(1) ??
    text
      .replace(/^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /i, "")
      .replace(/(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b/gi, " ")
      .split(/[\s,./\u2010-\u2015年月日-]+|(?<=\d)(?=\p{L})|(?<=\p{L})(?=\d)/u)
      .filter((word) => word && !/^[年月日]$/.test(word));
  if (words.length !== 3) return {};
  const [a, b, c] = words as Parts;
  const named = words.findIndex((word) => !/^\d+$/.test(word));
  if (named < 0)
    return a.length === 4
      ? { any: [a, b, c] }
      : { dmy: [c, b, a], mdy: [c, a, b], ...(c.length < 3 && { ymd: [a, b, c] }) };
  const month = months.get(fold(words[named] as string));
  if (!month || named === 2) return {};
  return { any: named === 0 ? [c, month, b] : a.length === 4 ? [a, month, c] : [c, month, a] };
}

const serial = /^\d{5}(?:[.,]\d+)?$/;

/** Has no readings if the cell is not a date. A number of four digits is more likely a year than a serial. */
export function writtenDate(cell: Cell, { dateEpoch }: DateSettings): WrittenDate {
  if (typeof cell !== "string" && cell.isPartial) return { readings: {}, time: "" };
  let text = tidy(toText(cell)).replace(/^'/, "");
  if (serial.test(text)) {
    const inWorkbook = typeof cell === "string" ? undefined : cell.asDate;
    text = inWorkbook ?? (dateEpoch && serialDate(Number(text.replace(",", ".")), dateEpoch)) ?? text;
  }
  const clock = timePart.exec(text);
  const time = clock ? parseTime(clock) : "";
  if (time === undefined) return { readings: {}, time: "" };
  const readings = Object.entries(listReadings(text.slice(0, clock?.index))).filter(([, parts]) => exists(parts));
  return { readings: Object.fromEntries(readings), time };
}

/** The date in ISO form, with its time if it has one. */
export function readDate(cell: Cell, settings: DateSettings): string {
  if (typeof cell !== "string" && cell.isPartial) {
    throw new BadCell("is not a whole date as its cell shows it; enter one, in a format with the day, month and year");
  }
  const { dateOrder = "dmy", yearsFrom } = settings;
  const { readings, time } = writtenDate(cell, settings);
  const parts = readings.any ?? readings[dateOrder];
  if (!parts) {
    if (Object.keys(readings).length > 0) throw new BadCell(`is not a date in the order ${dateOrder}`);
    if (serial.test(tidy(toText(cell)))) {
      throw new BadCell("is a number; if it is a spreadsheet's serial date, use --date-epoch 1900 (or 1904)");
    }
    throw new BadCell("is not a whole date that exists, such as 1985-03-15");
  }
  let [year, month, day] = parts;
  if (year.length === 2) {
    if (yearsFrom === undefined) throw new BadCell("has a two-digit year; use --years-from");
    year = String(yearsFrom + ((Number(year) - (yearsFrom % 100) + 100) % 100));
    if (!exists([year, month, day])) throw new BadCell("is not a date that exists");
  }
  return `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}${time}`;
}
