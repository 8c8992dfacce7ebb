import { type Timestamp, timestampFromMs } from "@bufbuild/protobuf/wkt";

/** Instants are milliseconds since the epoch throughout. */
export const dayMs = 86_400_000;

/** Drops anything finer than a millisecond, so that an end is never moved later. */
export function toMs(timestamp: Timestamp): number;
export function toMs(timestamp: Timestamp | undefined): number | undefined;
export function toMs(timestamp: Timestamp | undefined): number | undefined {
  return timestamp && Number(timestamp.seconds) * 1000 + Math.floor(timestamp.nanos / 1e6);
}

export function toTimestamp(ms: number | undefined): Timestamp | undefined {
  return ms === undefined ? undefined : timestampFromMs(ms);
}

const dayFormats = new Map<string, Intl.DateTimeFormat>();

/** The calendar day of an instant in a zone, as `2026-03-15`. */
export function dayOf(ms: number, timeZone: string): string {
  if (timeZone === "UTC") return new Date(ms).toISOString().slice(0, 10);
  let format = dayFormats.get(timeZone);
  if (!format) {
    format = new Intl.DateTimeFormat("en", { timeZone, year: "numeric", month: "2-digit", day: "2-digit" });
    dayFormats.set(timeZone, format);
  }
  const { year, month, day } = Object.fromEntries(format.formatToParts(ms).map(({ type, value }) => [type, value]));
  return `${year?.padStart(4, "0")}-${month}-${day}`;
}

/** The last day on which something with this exclusive end still holds. */
export function lastDayBefore(endMs: number, timeZone: string): string {
  return dayOf(endMs - 1, timeZone);
}
