import { overLimit } from "../common/errors.ts";
import { dayMs, formatDay, parseTime } from "../common/time.ts";

const mostDays = 92;
const mostMonths = 400;

export interface Bucket {
  label: string;
  /** Exclusive. */
  end: number;
}

/** The start of the day so many days after that of an instant. A day is not always 24 hours long. */
export function findDayStart(ms: number, days: number, timeZone: string): number {
  const day = formatDay(Date.parse(formatDay(ms, timeZone)) + days * dayMs, "UTC");
  return parseTime("end", day, "start", timeZone);
}

/** The days or the months of a period, in a zone. The first and the last may be cut short. */
export function splitPeriod(start: number, end: number, timeZone: string): Bucket[] {
  const isDaily = end <= findDayStart(start, mostDays, timeZone);
  const buckets: Bucket[] = [];
  for (let from = start; from < end; ) {
    if (buckets.length === mostMonths) throw overLimit("start", mostMonths, "months in a period");
    const day = formatDay(from, timeZone);
    const next = new Date(day);
    if (isDaily) next.setUTCDate(next.getUTCDate() + 1);
    else next.setUTCMonth(next.getUTCMonth() + 1, 1);
    from = Math.min(end, parseTime("end", formatDay(next.getTime(), "UTC"), "start", timeZone));
    buckets.push({ label: isDaily ? day : day.slice(0, 7), end: from });
  }
  return buckets;
}
