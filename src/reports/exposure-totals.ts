import { create, enumFromJson, type MessageInitShape } from "@bufbuild/protobuf";
import {
  type ExposedPeopleSchema,
  type ExposureCounts,
  ExposureCountsSchema,
  ExposureLevel,
  type ExposureReport,
  ExposureReportSchema,
  ExposureSourceSchema,
} from "../../gen/consentd/v1/exposure_report_pb.ts";
import type { Disclosure } from "../ledger/reports/exposure.ts";

// A person counts once in each total, at the highest level that any disclosure gave them there. So each total has
// three flags, one for each level, and the database joins the flags of a person's disclosures.

const levels = [ExposureLevel.CONFIRMED, ExposureLevel.ALLOWED, ExposureLevel.RETURNED];
const countNames = ["confirmedCount", "allowedCount", "returnedCount"] as const;

interface Total {
  counts: ExposureCounts;
  findLevel(disclosure: Disclosure): ExposureLevel | undefined;
}

export interface Totals extends Pick<ExposureReport, "people" | "fields" | "purposes" | "sources"> {
  /** By the id of each disclosure. */
  flags: ReadonlyMap<string, string>;
  add(flags: string, people: number): void;
  describe(flags: string): MessageInitShape<typeof ExposedPeopleSchema>;
}

function parseMask(json: string | null): string[] {
  return json ? json.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`).split(",") : [];
}

const isBelow = (path: string, parent: string): boolean => path.startsWith(`${parent}.`);

function covers(mask: string | null, field: string): boolean {
  return parseMask(mask).some((path) => path === field || isBelow(field, path));
}

function findLevel({ allowedMask, returnedMask }: Disclosure): ExposureLevel {
  if (returnedMask) return ExposureLevel.RETURNED;
  return allowedMask === null ? ExposureLevel.CONFIRMED : ExposureLevel.ALLOWED;
}

function findFieldLevel(disclosure: Disclosure, resourceType: string, field: string): ExposureLevel | undefined {
  if (disclosure.resourceType !== resourceType || !covers(disclosure.allowedMask, field)) return undefined;
  return covers(disclosure.returnedMask, field) ? ExposureLevel.RETURNED : ExposureLevel.ALLOWED;
}

const distinct = <T extends string>(values: T[]): T[] => [...new Set(values)].sort();

/** Every total that these disclosures bear on, at zero. */
export function createTotals(disclosures: Disclosure[]): Totals {
  const totals: Total[] = [];
  function addTotal(find: Total["findLevel"]): ExposureCounts {
    const counts = create(ExposureCountsSchema);
    totals.push({ counts, findLevel: find });
    return counts;
  }
  const addTotalWhere = (key: "purpose" | "source", value: string): ExposureCounts =>
    addTotal((one) => (one[key] === value ? findLevel(one) : undefined));

  // `describe` relies on this order: everyone, and then the fields.
  const { people, fields, purposes, sources } = create(ExposureReportSchema, {
    people: addTotal(findLevel),
    fields: distinct(
      disclosures.flatMap((one) => parseMask(one.allowedMask).map((path) => `${one.resourceType} ${path}`)),
    )
      .map((key) => key.split(" ") as [string, string])
      .map(([resourceType, field]) => ({
        resourceType,
        field,
        people: addTotal((one) => findFieldLevel(one, resourceType, field)),
      })),
    purposes: distinct(disclosures.map(({ purpose }) => purpose)).map((purpose) => ({
      purpose,
      people: addTotalWhere("purpose", purpose),
    })),
    sources: distinct(disclosures.map(({ source }) => source)).map((source) => ({
      source: enumFromJson(ExposureSourceSchema, source),
      people: addTotalWhere("source", source),
    })),
  });

  const toFlags = (disclosure: Disclosure): string =>
    totals
      .map((total) => total.findLevel(disclosure))
      .flatMap((found) => levels.map((level) => (level === found ? "1" : "0")))
      .join("");
  /** The place in `levels` of the highest flag of a total, or -1. */
  const findHighest = (flags: string, n: number): number => flags.slice(3 * n, 3 * n + 3).lastIndexOf("1");

  return {
    ...{ people, fields, purposes, sources },
    flags: new Map(disclosures.map((one) => [one.id, toFlags(one)])),
    add(flags, count) {
      for (const [n, { counts }] of totals.entries()) {
        const name = countNames[findHighest(flags, n)];
        if (name) counts[name] += BigInt(count);
      }
    },
    describe(flags) {
      const own = fields.filter((_, i) => findHighest(flags, i + 1) >= 0);
      const byType = [...Map.groupBy(own, ({ resourceType }) => resourceType)].map(([resourceType, all]) => {
        const paths = all.map(({ field }) => field);
        return { resourceType, mask: { paths: paths.filter((path) => !paths.some((other) => isBelow(path, other))) } };
      });
      return { level: levels[findHighest(flags, 0)], fields: byType };
    },
  };
}
