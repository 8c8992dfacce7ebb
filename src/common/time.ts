import type { Timestamp } from "@bufbuild/protobuf/wkt";
import { invalid } from "./errors.ts";

/** Instants are milliseconds since the epoch throughout. */
export const dayMs = 86_400_000;

/** Drops anything finer than a millisecond, so that an end is never moved later. */
export function toMs(timestamp: Timestamp): number;
export function toMs(timestamp: Timestamp | undefined): number | undefined;
export function toMs(timestamp: Timestamp | undefined): number | undefined {
  return timestamp && Number(timestamp.seconds) * 1000 + Math.floor(timestamp.nanos / 1e6);
}

export function toTimestamp(ms: number | undefined): Timestamp | undefined {
  if (ms === undefined) return undefined;
  const seconds = Math.floor(ms / 1000);
  return { $typeName: "google.protobuf.Timestamp", seconds: BigInt(seconds), nanos: (ms - seconds * 1000) * 1e6 };
}

const dayFormats = new Map<string, Intl.DateTimeFormat>();

/** The calendar day of an instant in a zone, as `2026-03-15`. */
export function formatDay(ms: number, timeZone: string): string {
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
  return formatDay(endMs - 1, timeZone);
}

const offsetFormats = new Map<string, Intl.DateTimeFormat>();

/** `+05:30`, `-0800` or `+02`, in milliseconds; 0 if there is none. */
function offsetIn(text: string): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] = /([+ -])(\d\d):?(\d\d)?:?(\d\d)?$/.exec(text) ?? [];
  return (sign === "-" ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

function offsetAt(ms: number, timeZone: string): number {
  const format = offsetFormats.get(timeZone) ?? new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  offsetFormats.set(timeZone, format);
  return offsetIn(format.format(ms));
}

/** When a zone's clocks first show a time. If they jump over it, when they would have. */
function toInstant(wallMs: number, timeZone: string): number {
  const [before, after] = [wallMs - offsetAt(wallMs - dayMs, timeZone), wallMs - offsetAt(wallMs + dayMs, timeZone)];
  return [before, after].find((ms) => ms + offsetAt(ms, timeZone) === wallMs) ?? before;
}

// A plus sign that was not escaped in a query arrives as a space.
const dateOrTime =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,](\d{1,9}))?)?(Z|[+ -](?:[01]\d|2[0-3])(?::?[0-5]\d)?)?)?$/i;
const firstMs = Date.parse("0001-01-01T00:00:00Z");
const lastMs = Date.parse("9999-12-31T23:59:59.999Z");

/**
 * Reads a date or a date-time, in `timeZone` unless it has an offset. A date as an `end` means through that day, so
 * the result is the start of the next.
 */
export function parseTime(field: string, text: string, edge: "start" | "end", timeZone: string): number {
  const [, day, time, seconds = ":00", fraction = "", offset] = dateOrTime.exec(text.trim()) ?? [];
  const wall = `${day}T${time ?? "00:00"}${seconds}.${fraction.padEnd(3, "0").slice(0, 3)}Z`;
  const wallMs = Date.parse(wall);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(wallMs) || new Date(wallMs).toISOString() !== wall) {
    throw invalid(field, 'must be a date or a date-time, as in "2026-03-15" or "2026-03-15T09:30:00Z"');
  }
  const ms =
    offset === undefined
      ? toInstant(time === undefined && edge === "end" ? wallMs + dayMs : wallMs, timeZone)
      : wallMs - offsetIn(offset);
  // A Timestamp holds no more. The last day of 9999 is how other systems say "never", in whatever zone.
  if (ms < firstMs) throw invalid(field, "must be a time in the years 1 to 9999");
  return Math.min(ms, lastMs);
}

/**
 * Reads when someone said no. A date alone means the last moment of that day so far, and for a yes the first, so that
 * a yes wins over a no of the same day only when their times show that it came later.
 */
export function parseRefusalTime(field: string, text: string, timeZone: string, now: number): number {
  const first = parseTime(field, text, "start", timeZone);
  return Math.max(first, Math.min(parseTime(field, text, "end", timeZone) - 1, now));
}
