import { createWordsHook, findLocale, type Language } from "../common/language.tsx";
import { en, type Messages } from "./messages/en.ts";
import { es } from "./messages/es.ts";
import { fr } from "./messages/fr.ts";

const catalogues = { en, fr, es };

/** The messages of a language, and its way of writing dates and lengths of time. Instants are in milliseconds. */
export interface Words extends Messages {
  code: Language;
  date(instant: number): string;
  time(instant: number): string;
  length(ms: number): string;
}

export const dayMs = 86_400_000;

function unitOf(ms: number): [unit: string, ms: number] {
  if (ms % (365 * dayMs) === 0) return ["year", 365 * dayMs];
  if (ms >= dayMs) return ["day", dayMs];
  return ms >= 3_600_000 ? ["hour", 3_600_000] : ["minute", 60_000];
}

function wordsIn(code: Language): Words {
  const locale = findLocale(code);
  return {
    ...catalogues[code],
    code,
    date: new Intl.DateTimeFormat(locale, { day: "numeric", month: "long", year: "numeric" }).format,
    time: new Intl.DateTimeFormat(locale, { hour: "numeric", minute: "2-digit" }).format,
    length(ms) {
      const [unit, size] = unitOf(ms);
      return new Intl.NumberFormat(locale, { style: "unit", unit, unitDisplay: "long" }).format(Math.ceil(ms / size));
    },
  };
}

export const useWords = createWordsHook(wordsIn);
