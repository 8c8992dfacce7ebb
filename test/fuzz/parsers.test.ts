import { create, fromJson, toJson } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { OrganizationSchema } from "../../gen/consentd/v1/catalog_pb.ts";
import { isLocalPath } from "../../src/auth/return-to.ts";
import { createCells } from "../../src/cli/import/read/cells.ts";
import { consents } from "../../src/cli/import/read/consents.ts";
import { surveyDates } from "../../src/cli/import/read/date-survey.ts";
import { readDate } from "../../src/cli/import/read/dates.ts";
import { findHeader, headingsFor } from "../../src/cli/import/read/headings.ts";
import { individuals } from "../../src/cli/import/read/individuals.ts";
import { placeColumns } from "../../src/cli/import/read/layout.ts";
import { BadCell } from "../../src/cli/import/read/table.ts";
import { Failure, SetupError } from "../../src/common/errors.ts";
import { createKeys } from "../../src/common/keys.ts";
import { openPage } from "../../src/common/paging.ts";
import { dayMs, formatDay, lastDayBefore, parseTime } from "../../src/common/time.ts";
import { applyUpdate } from "../../src/common/update-mask.ts";
import { parseBody } from "../../src/compat/body.ts";
import { findStart, formatResumeToken } from "../../src/events/resume.ts";
import { identifierRef, parseIdentifier, parseSubject } from "../../src/subjects/ref.ts";
import { dates, marker, nested, oddText, repeatsMarker, runs, seed } from "./values.ts";

const holds = (...property) => fc.assert(fc.asyncProperty(...property), { seed, numRuns: runs * 40 });

/** What `parse` gives, or undefined if it refuses in the proper way and without repeating the marker. */
async function attempt(parse, Refusal = Failure) {
  try {
    return await parse();
  } catch (error) {
    if (!(error instanceof Refusal) || repeatsMarker(error.message)) throw error;
    return undefined;
  }
}

/** Valid text with a part replaced, which gets much further into a parser than noise does. */
const damaged = (valid) =>
  fc
    .tuple(valid, fc.nat(), fc.nat(3), fc.oneof(oddText, fc.stringMatching(/^[\d :+./TZ-]{0,2}$/)))
    .map(([text, at, cut, odd]) => {
      const i = at % (text.length + 1);
      return text.slice(0, i) + odd + text.slice(i + cut);
    });

const instant = (from, to) => fc.noBias(fc.integer({ min: Date.parse(from), max: Date.parse(to) }));
const isoDay = (ms) => new Date(ms).toISOString().slice(0, 10);

test("an identifier is refused, or reads back as its two parts", () =>
  holds(fc.oneof(fc.constant("urn:id"), oddText), oddText, async (system, value) => {
    const ref = await attempt(() => identifierRef(system, value, "subject"));
    if (ref) expect(parseIdentifier(parseSubject(ref, "subject"))).toEqual({ system, value });
    else if (!system.includes("|"))
      expect(await attempt(() => parseSubject(`${system}|${value}`, "s"))).toBeUndefined();
  }));

test("a subject without a bar is refused unless it is a UUID", () =>
  holds(fc.oneof(fc.uuid(), damaged(fc.uuid())), async (text) => {
    const ref = await attempt(() => parseSubject(text.toUpperCase(), "subject"));
    if (!text.includes("|"))
      expect(ref).toBe(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.exec(text)?.[0].toLowerCase());
  }));

test("an update mask is refused, or changes just the fields that it names", () => {
  const all = (text) => ({ id: text, display_name: text, type: text, url: text });
  const [stored, sent] = ["old", "new"].map((text) => fromJson(OrganizationSchema, all(text)));
  const path = fc.constantFrom(...Object.keys(all("")), "*");
  return holds(fc.array(fc.oneof(path, path, damaged(path)), { minLength: 1, maxLength: 3 }), async (paths) => {
    const updated = await attempt(() => applyUpdate(OrganizationSchema, stored, sent, { paths }, ["id"]));
    expect(updated !== undefined).toBe(paths.every((one) => one === "*" || Object.hasOwn(all(""), one)));
    for (const [name, value] of Object.entries(
      toJson(OrganizationSchema, updated ?? create(OrganizationSchema), { useProtoFieldName: true }),
    )) {
      expect(value).toBe(name !== "id" && (paths.includes(name) || paths.includes("*")) ? "new" : "old");
    }
  });
});

test("a page token gives its cursor back, for its own request only, and no damage gives another", () => {
  const keys = createKeys({
    digestKeys: new Map([["", Buffer.alloc(32)]]),
    dataKeys: new Map([[1, Buffer.alloc(32)]]),
    currentKeyId: 1,
  });
  const open = (pageToken, filter) => openPage(keys, { pageSize: 1, pageToken, filter });
  return holds(fc.jsonValue(), fc.string(), fc.nat(), oddText, async (cursor, filter, at, odd) => {
    const token = open("", filter).tokenAfter(cursor);
    expect(JSON.stringify(open(token, filter).after)).toBe(JSON.stringify(cursor));
    expect(await attempt(() => open(token, `${filter}x`))).toBeUndefined();
    const i = 1 + (at % token.length);
    const page = await attempt(() => open(token.slice(0, i) + odd + token.slice(i + 1), filter));
    if (page) expect(JSON.stringify(page.after)).toBe(JSON.stringify(cursor));
  });
});

test("a resume token gives its position back, and no damage gives another", () => {
  const findCursor = async (position) => ({ position, pin: `pin-${position}_` });
  const tail = { catchUp: () => findCursor(10 ** 14), findCursor };
  const start = (value) => findStart(tail, { start: { case: "resumeToken", value } });
  return holds(fc.integer({ min: 0, max: 10 ** 14 }), fc.nat(), oddText, async (position, at, odd) => {
    const token = formatResumeToken(await findCursor(position));
    expect((await start(token)).position).toBe(position);
    const i = 1 + (at % token.length);
    const cursor = await attempt(() => start(token.slice(0, i) + odd + token.slice(i + 1)));
    expect([undefined, position]).toContain(cursor?.position);
  });
});

describe("dates and times", () => {
  const zone = fc.constantFrom("UTC", "Africa/Monrovia", "America/Santiago", "Asia/Kathmandu", "Pacific/Apia");
  const anyInstant = fc.oneof(instant("0001-01-03", "9999-12-29"), instant("1960-01-01", "2040-01-01"));

  test("a time with an offset is that instant, in any zone", () =>
    holds(anyInstant, fc.integer({ min: -1439, max: 1439 }), zone, async (ms, minutes, timeZone) => {
      const offset = (minutes < 0 ? "-" : "+") + new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16);
      const text = new Date(ms + minutes * 60_000).toISOString().replace("Z", offset);
      expect(parseTime("time", text, "end", timeZone)).toBe(ms);
    }));

  test("a day runs from its first instant through its last", () =>
    holds(anyInstant, zone, async (ms, timeZone) => {
      const day = formatDay(ms, timeZone);
      const [start, end] = ["start", "end"].map((edge) => parseTime("date", day, edge, timeZone));
      expect([formatDay(start, timeZone), lastDayBefore(end, timeZone)]).toEqual([day, day]);
      expect([formatDay(start - 1, timeZone), formatDay(end, timeZone)]).not.toContain(day);
    }));

  test("damaged text is refused, or is within two days of the date that it begins with", () => {
    const valid = fc.oneof(
      anyInstant.map(isoDay),
      anyInstant.map((ms) => new Date(ms).toISOString()),
    );
    return holds(fc.oneof(damaged(valid), fc.constantFrom(...dates)), zone, async (text, timeZone) => {
      const ms = await attempt(() => parseTime("time", text, "end", timeZone));
      if (ms === undefined) return;
      expect(new Date(ms).toISOString()).toMatch(/^(?!0000)\d{4}-/);
      expect(Math.abs(ms - Date.parse(text.trim().slice(0, 10)))).toBeLessThan(2 * dayMs);
    });
  });
});

describe("a REST body", () => {
  const encodings = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\ufeff${text}`),
    (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  ];
  const depthOf = (value) =>
    value && typeof value === "object" ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
  const json = fc.json({ maxDepth: 4, stringUnit: "binary" });

  test("reads back in each encoding", () =>
    holds(json, fc.constantFrom(...encodings), async (text, encode) => {
      expect(JSON.stringify(parseBody(encode(text), "application/json", false))).toBe(JSON.stringify(JSON.parse(text)));
    }));

  test("is read or refused, whatever its bytes and type", () => {
    const deep = fc.constantFrom(JSON.stringify(nested(40)), "[".repeat(20_000) + "]".repeat(20_000));
    const text = fc.oneof(damaged(json), deep);
    const bytes = fc.oneof(fc.uint8Array().map(Buffer.from), text.map(encodings[0]), text.map(encodings[2]));
    const type = fc.constantFrom("application/x-www-form-urlencoded", "text/plain; charset=utf-16", "a; charset=");
    return holds(bytes, fc.oneof(type, damaged(type)), fc.boolean(), async (sent, sentType, formAllowed) => {
      const body = await attempt(() => parseBody(sent, sentType, formAllowed));
      expect(depthOf(body)).toBeLessThanOrEqual(32);
    });
  });
});

test("a path that is called local stays on the origin", () =>
  holds(
    fc.array(fc.oneof(fc.constantFrom("/", "\\", "\t", ".", "@", "a"), oddText), { maxLength: 4 }),
    async (parts) => {
      const path = `/${parts.join("")}`;
      if (isLocalPath(path)) expect(new URL(path, "https://home.example").origin).toBe("https://home.example");
    },
  ));

describe("an imported file", () => {
  const short = (ms, month) => new Date(ms).toLocaleString("en", { month, timeZone: "UTC" });
  const styles = [
    ["dmy", ([y, m, d]) => `${d}/${m}/${y}`],
    ["mdy", ([y, m, d]) => `${Number(m)}-${Number(d)}-${y.slice(2)}`],
    ["ymd", ([y, m, d]) => `${y.slice(2)}.${m}.${d}`],
    ["dmy", ([y, m, d]) => `${y}${m}${d}`],
    ["dmy", ([y, m, d]) => `${y}年${m}月${d}日`],
    ["mdy", ([y, , d], ms) => `${d}-${short(ms, "short")}-${y} 00:00:00`],
    ["dmy", ([y, , d], ms) => `${short(ms, "long")} ${Number(d)}, ${y}`],
    ["dmy", (_, ms) => String(Math.floor(ms / dayMs) + 25_569)],
  ];
  const settings = { yearsFrom: 1930, dateEpoch: 1900 };
  const day = instant("1930-01-01", "2029-12-31");
  const write = (ms, [, style]) => style(isoDay(ms).split("-"), ms);
  const written = fc.tuple(day, fc.constantFrom(...styles)).map((args) => write(...args));

  test("has dates that read back in each style", () =>
    holds(day, fc.constantFrom(...styles), async (ms, style) => {
      expect(readDate(write(ms, style), { ...settings, dateOrder: style[0] })).toBe(isoDay(ms));
    }));

  test("has its order of dates found rightly, or not at all", () =>
    holds(fc.array(day, { minLength: 1, maxLength: 5 }), fc.constantFrom(...styles), async (days, style) => {
      const survey = surveyDates(settings);
      for (const ms of days) survey.see(write(ms, style), () => "a line");
      const settled = await attempt(() => survey.settle([]), SetupError);
      if (settled) expect(days.map((ms) => readDate(write(ms, style), settled))).toEqual(days.map(isoDay));
    }));

  test("has a damaged date refused, or read as one that the server takes", () => {
    const time = fc.constantFrom("", " 9:30 pm", "T09:30:00.5+03:00", " 23:59:59 UTC");
    return holds(damaged(fc.tuple(written, time).map((parts) => parts.join(""))), async (text) => {
      const date = await attempt(() => readDate(text, settings), BadCell);
      if (date) expect(parseTime("date", date, "start", "UTC")).not.toBeNaN();
    });
  });

  describe.each([
    ["individuals", individuals],
    ["consents", consents],
  ])("of %s", (_, kind) => {
    const columns = Object.keys(kind.spellings);
    const headings = headingsFor(kind, []);

    test("has its columns found in any order, case and spelling", () =>
      holds(fc.shuffledSubarray(columns, { minLength: columns.length }), fc.nat(), async (order, choice) => {
        const cells = order.map((column) => {
          const spellings = [column, ...kind.spellings[column].split(",")].filter(Boolean);
          return ` ${spellings[choice % spellings.length].toUpperCase()}\u00a0`;
        });
        const rows = [["A title"], cells].map((cells, i) => ({ line: i + 1, cells }));
        expect([...placeColumns(findHeader(rows, headings).headings, headings).places.keys()]).toEqual(order);
      }));

    test("has odd headings refused in words that are fit for a terminal", () => {
      const column = fc.constantFrom(...columns);
      const heading = fc.oneof(column, damaged(column), oddText);
      return holds(
        fc.array(heading),
        fc.array(damaged(column.map((name) => `a=${name}`)), { maxLength: 1 }),
        async (cells, map) => {
          try {
            for (const place of placeColumns(cells, headingsFor(kind, map)).places.values())
              expect(cells[place]).toBeDefined();
          } catch (error) {
            if (!(error instanceof SetupError) || /\p{C}/u.test(error.message)) throw error;
          }
        },
      );
    });

    test("has odd cells turned into a message, and problems that repeat no value", () => {
      const places = new Map(columns.map((column, i) => [column, i]));
      const cell = fc.oneof(fc.constant(""), oddText, written);
      return holds(fc.array(cell, { minLength: columns.length }), async (row) => {
        const cells = createCells({ line: 2, cells: row }, places, settings);
        expect(kind.toMessage(cells, kind.parseSubject(cells, "urn:id"), { isExport: false })).toBeDefined();
        expect(JSON.stringify(cells.problems)).not.toMatch(marker);
      });
    });
  });
});
