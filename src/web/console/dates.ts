import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { dayMs, formatDay, parseTime, toMs, toTimestamp } from "../../common/time.ts";
import { serverNow } from "../common/clock.ts";

/** Days and times in the deployment's zone, so that every desk means the same by a date. */
export interface Dates {
  timeZone: string;
  /** As a date input holds it. */
  isoDay(daysFromToday?: number): string;
  day(time: Timestamp | undefined): string;
  /** The last day on which something with this exclusive end holds. */
  lastDay(end: Timestamp | undefined): string;
  daysLeft(end: Timestamp | undefined): number;
  time(time: Timestamp | undefined): string;
  /** Reads a date input. As an `end`, it means through that day. */
  read(field: string, text: string | undefined, edge: "start" | "end"): Timestamp | undefined;
}

export function datesIn(timeZone: string, locale: string): Dates {
  const days = new Intl.DateTimeFormat(locale, { timeZone, dateStyle: "medium" });
  const times = new Intl.DateTimeFormat(locale, { timeZone, dateStyle: "medium", timeStyle: "medium" });
  const toMidnight = (ms: number): number => Date.parse(formatDay(ms, timeZone));
  return {
    timeZone,
    isoDay: (offset = 0) => formatDay(toMidnight(serverNow()) + offset * dayMs, "UTC"),
    day: (time) => (time ? days.format(toMs(time)) : ""),
    lastDay: (end) => (end ? days.format(toMs(end) - 1) : ""),
    daysLeft: (end) => (toMidnight((toMs(end) ?? 0) - 1) - toMidnight(serverNow())) / dayMs,
    time: (time) => (time ? times.format(toMs(time)) : ""),
    read: (field, text, edge) => (text ? toTimestamp(parseTime(field, text, edge, timeZone)) : undefined),
  };
}
