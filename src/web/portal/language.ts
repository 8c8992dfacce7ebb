import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { en, type Messages } from "./messages/en.ts";
import { es } from "./messages/es.ts";
import { fr } from "./messages/fr.ts";

const catalogues = { en, fr, es };
export type Language = keyof typeof catalogues;
export const languageNames: Record<Language, string> = { en: "English", fr: "Français", es: "Español" };

/** A cookie, so that the server's sign-in pages follow the choice too. */
const cookie = "consentd_language";

const languageOf = (tag: string): string => tag.toLowerCase().split("-")[0] ?? "";

export function preferredLanguage(): Language {
  const chosen = new RegExp(`(?:^|; )${cookie}=(\\w+)`).exec(document.cookie)?.[1] ?? "";
  const known = (name: string): name is Language => Object.keys(catalogues).includes(name);
  return [chosen, ...navigator.languages].map(languageOf).find(known) ?? "en";
}

export function rememberLanguage(language: Language): void {
  // biome-ignore lint/suspicious/noDocumentCookie: older phones have no cookie store.
  document.cookie = `${cookie}=${language}; path=/; max-age=31536000; samesite=lax`;
}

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

export function wordsOf(code: Language): Words {
  // The browser's own variety, such as en-KE, knows the order of day and month.
  const locale = navigator.languages.find((tag) => languageOf(tag) === code && /^[a-z]+-[a-z\d]+$/i.test(tag)) ?? code;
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

export const WordsContext = createContext<Words>(wordsOf("en"));
export const useWords = (): Words => useContext(WordsContext);
