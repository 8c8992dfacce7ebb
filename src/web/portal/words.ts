import { type Timestamp, timestampMs } from "@bufbuild/protobuf/wkt";
import type { ReportLanguage } from "../../common/report/document.ts";
import { en, type Messages } from "./messages/en.ts";
import { es } from "./messages/es.ts";
import { fr } from "./messages/fr.ts";

const catalogues = { en, fr, es };

/** The messages of a language, and its way of writing dates and lengths of time. Instants are in milliseconds. */
export interface Words extends Messages {
  code: ReportLanguage;
  date(instant: number): string;
  /** The last day on which something with this exclusive end holds. */
  lastDay(end: number): string;
  time(instant: number): string;
  length(ms: number): string;
}

export const dayMs = 86_400_000;

function chooseUnit(ms: number): [unit: string, ms: number] {
  if (ms % (365 * dayMs) === 0) return ["year", 365 * dayMs];
  if (ms >= dayMs) return ["day", dayMs];
  return ms >= 3_600_000 ? ["hour", 3_600_000] : ["minute", 60_000];
}

export const toMs = (time: Timestamp | undefined): number => (time ? timestampMs(time) : 0);

export function createWords(code: ReportLanguage, locale: string, timeZone: string | undefined): Words {
  const date = new Intl.DateTimeFormat(locale, { timeZone, day: "numeric", month: "long", year: "numeric" }).format;
  return {
    ...catalogues[code],
    code,
    date,
    lastDay: (end) => date(end - 1),
    time: new Intl.DateTimeFormat(locale, { timeZone, hour: "numeric", minute: "2-digit" }).format,
    length(ms) {
      const [unit, size] = chooseUnit(ms);
      return new Intl.NumberFormat(locale, { style: "unit", unit, unitDisplay: "long" }).format(Math.ceil(ms / size));
    },
  };
}
