import * as fc from "fast-check";
import { formatDay, lastDayBefore, parseTime } from "../../src/common/time.ts";

test.each([
  ["2026-03-15", "start", "UTC", "2026-03-15T00:00:00.000Z"],
  ["2026-03-15", "end", "UTC", "2026-03-16T00:00:00.000Z"],
  ["2026-03-15", "end", "Asia/Kathmandu", "2026-03-15T18:15:00.000Z"],
  ["2026-03-08", "end", "America/New_York", "2026-03-09T04:00:00.000Z"],
  // That day had no midnight.
  ["2018-11-04", "start", "America/Sao_Paulo", "2018-11-04T03:00:00.000Z"],
  ["9999-12-31", "end", "UTC", "9999-12-31T23:59:59.999Z"],
  ["9999-12-31T23:59:59-05:00", "end", "UTC", "9999-12-31T23:59:59.999Z"],
  ["2026-03-15T09:30:00Z", "end", "Africa/Nairobi", "2026-03-15T09:30:00.000Z"],
  ["2026-03-15 09:30", "end", "Africa/Nairobi", "2026-03-15T06:30:00.000Z"],
  ["2026-03-15T09:30:00.123999-0130", "end", "UTC", "2026-03-15T11:00:00.123Z"],
  ["2026-03-15T09:30:00 03:00", "start", "UTC", "2026-03-15T06:30:00.000Z"],
])("%s, as the %s in %s, is %s", (text, edge, zone, instant) => {
  expect(new Date(parseTime("when", text, edge, zone)).toISOString()).toBe(instant);
});

test.each(["", "2026-02-30", "2026-13-01", "15/03/2026", "2026-03-15T24:00", "2026-03-15T09:30+25:00", "2026-03-15Z"])(
  "%j is refused by its field's name",
  (text) => expect(() => parseTime("when", text, "start", "UTC")).toThrow(/^when: must be a date/),
);

test.each(["0000-12-31", "0001-01-01T00:00+01:00"])("%j is before the first year", (text) =>
  expect(() => parseTime("when", text, "start", "UTC")).toThrow("when: must be a time in the years 1 to 9999"),
);

test("a date spans exactly its own day, in any zone", async () => {
  const days = fc.integer({ min: Date.UTC(2012, 0), max: Date.UTC(2040, 0) }).map((ms) => formatDay(ms, "UTC"));
  const zones = fc.constantFrom("America/Havana", "America/Santiago", "Asia/Beirut", "Pacific/Kiritimati");
  const spansItsDay = fc.property(days, zones, (day, zone) => {
    const [start, end] = ["start", "end"].map((edge) => parseTime("when", day, edge, zone));
    expect([formatDay(start, zone), lastDayBefore(end, zone)]).toEqual([day, day]);
    expect([lastDayBefore(start, zone), formatDay(end, zone)]).not.toContain(day);
  });
  await fc.assert(spansItsDay, { seed: 1, numRuns: 1000 });
});
