import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { toMs } from "../time.ts";
import type { Block, Cell, ReportLanguage } from "./document.ts";
import { reportWords } from "./words/index.ts";

interface Dated {
  startTime?: Timestamp;
  endTime?: Timestamp;
  createTime?: Timestamp;
  timeZone: string;
}

/** The rows that say which period a report covers, and when it was made. */
export function toPeriodRows({ startTime, endTime, createTime, timeZone }: Dated, language: ReportLanguage): Cell[][] {
  const words = reportWords[language];
  const locale = language === "en" ? "en-GB" : language;
  const times = new Intl.DateTimeFormat(locale, { timeZone, dateStyle: "long", timeStyle: "medium" });
  const format = (time: Timestamp | undefined): string => `${times.format(toMs(time))} (${timeZone})`;
  return [
    [words.from, startTime ? format(startTime) : words.firstEntry],
    [words.before, format(endTime)],
    [words.made, format(createTime)],
  ];
}

/** A heading and its table, or the words `none` if that has no rows. */
export function toSection(text: string, columns: string[], rows: Cell[][], none: string): Block[] {
  return [
    { type: "heading", text },
    rows.length > 0 ? { type: "table", columns, rows } : { type: "paragraph", text: none },
  ];
}
