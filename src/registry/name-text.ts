import { fullName } from "../common/full-name.ts";
import { limits } from "../common/limits.ts";

export const nameParts = ["given", "middle", "family"] as const;
export type Name = Partial<Record<(typeof nameParts)[number] | "text", string>>;

type Span = { start: number; end: number };
type Word = Span & { text: string };

/** In a script that is written without spaces, each character counts as a word. */
const unspaced = String.raw`\p{sc=Han}\p{sc=Hangul}\p{sc=Hiragana}\p{sc=Katakana}`;
const wordPattern = new RegExp(String.raw`[${unspaced}]|[[\p{L}\p{M}\p{N}]--[${unspaced}]]+`, "gv");
const ignoringCaseAndAccents = new Intl.Collator("en", { sensitivity: "base" });

function splitWords(text: string): Word[] {
  return [...text.matchAll(wordPattern)].map(({ 0: word, index }) => ({
    text: word,
    start: index,
    end: index + word.length,
  }));
}

/** Each place where a part stands in a text as whole words. */
function findPart(text: string, part: string): Span[] {
  const [words, sought] = [splitWords(text), splitWords(part)];
  // The full stop of an initial belongs to it.
  const ending = part.slice(sought.at(-1)?.end).trim();
  return words.flatMap(({ start }, at) => {
    const isHere = sought.every(
      (word, i) => ignoringCaseAndAccents.compare(word.text, words[at + i]?.text ?? "") === 0,
    );
    if (sought.length === 0 || !isHere) return [];
    const { end } = words[at + sought.length - 1] as Word;
    return [{ start, end: text.startsWith(ending, end) ? end + ending.length : end }];
  });
}

export function joinParts(name: Name): string {
  return fullName({ ...name, text: "" });
}

function hasEveryWord(text: string, of: string): boolean {
  const words = new Set(splitWords(text).map((word) => word.text));
  return splitWords(of).every((word) => words.has(word.text));
}

function replaceParts(text: string, before: Name, after: Name): string {
  const replaced: Word[] = [];
  for (const part of nameParts) {
    const [old = "", value = ""] = [before[part], after[part]];
    const isThereAlready = findPart(text, value).length > 0 && findPart(old, value).length === 0;
    if (old === value || isThereAlready) continue;
    const free = findPart(text, old).filter((span) =>
      replaced.every(({ start, end }) => span.end <= start || span.start >= end),
    );
    // In "Ali Hassan Ali", the family name is the last.
    const span = part === "family" ? free.at(-1) : free[0];
    if (!span) continue;
    const written = text.slice(span.start, span.end);
    const isInCapitals = written === written.toUpperCase() && old !== old.toUpperCase();
    replaced.push({ ...span, text: isInCapitals ? value.toUpperCase() : value });
  }
  const result = replaced
    .sort((a, b) => b.start - a.start)
    .reduce((whole, word) => whole.slice(0, word.start) + word.text + whole.slice(word.end), text);
  const leavesGap = replaced.some((word) => word.text === "");
  return leavesGap ? result.replace(/ +(?=[ ,])/g, "").replace(/^[ ,]+|[ ,]+$/g, "") : result;
}

/**
 * A full name, once its parts have changed. What else its writer put there, such as a title, an order or another
 * script, is kept: "Dr EXAMPLE, Ada" becomes "Dr SAMPLE, Ada". Empty if nothing is left.
 */
export function updateNameText(text: string, before: Name, after: Name): string {
  const [old, joined] = [joinParts(before), joinParts(after)];
  if (joined === "") return hasEveryWord(old.toLowerCase(), text.toLowerCase()) ? "" : text;
  const isOnlyDividedAnew = hasEveryWord(joined, old) && hasEveryWord(text, joined);
  if (isOnlyDividedAnew) return text;
  if (text === old) return joined;
  const result = replaceParts(text, before, after);
  return result.length > 4 * limits.name ? joined : result;
}
