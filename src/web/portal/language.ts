import { createWordsHook, findLocale, type Language } from "../common/language.tsx";
import { en, type Messages } from "./messages/en.ts";
import { es } from "./messages/es.ts";
import { fr } from "./messages/fr.ts";

const catalogues = { en, fr, es };

/** The messages of a language, and its way of writing dates and lengths of time. Instants are in milliseconds. */
export interface Words extends Messages {
  code: Language;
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

/** The deployment's, so that a date means the same here as at the office. An old phone may know only its own. */
function findTimeZone(): string | undefined {
  const timeZone = document.getElementById("app")?.dataset.timeZone;
  try {
    return new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

function wordsIn(code: Language): Words {
  const locale = findLocale(code);
  const timeZone = findTimeZone();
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

export const useWords = createWordsHook(wordsIn);
