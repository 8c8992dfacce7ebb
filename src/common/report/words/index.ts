import { en } from "./en.ts";
import { es } from "./es.ts";
import { fr } from "./fr.ts";

export type ReportWords = typeof en;

export const reportWords = { en, fr, es };

/** The words for an enum's value. A newer server may send one that has none. */
export function findWords(words: Record<string, string>, values: Record<string, number>, value: number): string {
  const name = Object.keys(values).find((key) => values[key] === value) ?? String(value);
  return words[name] ?? name;
}
