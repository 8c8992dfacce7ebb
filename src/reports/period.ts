import { invalid } from "../common/errors.ts";
import { parseTime } from "../common/time.ts";
import type { Core } from "../core/core.ts";
import { readClock } from "../ledger/clock.ts";

export interface Period {
  start: number | undefined;
  /** Exclusive, and never later than `now`. */
  end: number;
  now: number;
}

export async function parsePeriod(
  { database, timeZone }: Core,
  request: { start: string; end: string },
): Promise<Period> {
  const start = request.start ? parseTime("start", request.start, "start", timeZone) : undefined;
  const asked = request.end ? parseTime("end", request.end, "end", timeZone) : Infinity;
  // Just after the clock, so that an entry of this very millisecond is counted.
  const now = (await readClock(database)) + 1;
  if (asked <= (start ?? -Infinity)) throw invalid("end", "must be after the start of the period");
  if (now <= (start ?? -Infinity)) throw invalid("start", "must not be in the future");
  return { start, end: Math.min(asked, now), now };
}
