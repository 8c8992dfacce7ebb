import { createWordsHook, findLocale } from "../common/language.tsx";
import { createWords } from "./words.ts";

export { dayMs, type Words } from "./words.ts";

/** The deployment's, so that a date means the same here as at the office. An old phone may know only its own. */
function findTimeZone(): string | undefined {
  const timeZone = document.getElementById("app")?.dataset.timeZone;
  try {
    return new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
}

export const useWords = createWordsHook((code) => createWords(code, findLocale(code), findTimeZone()));
