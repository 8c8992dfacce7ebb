// What this file returns is stored in `search_terms`, so a change to it needs that table rebuilt.

/** Accents, Hebrew points, Arabic vowel marks and what cannot be seen. In other scripts a mark is part of the spelling. */
const ignored = /[\u0300-\u036f]|(?=\p{Mn})[\u0591-\u06ed]|\u0640|\p{Default_Ignorable_Code_Point}/gu;

/** Letters that Unicode does not decompose, and those that keyboards for one script disagree about. */
const plainLetters: Record<string, string> = {
  ...{ æ: "ae", œ: "oe", ø: "o", đ: "d", ð: "d", þ: "th", ł: "l", ħ: "h", ς: "σ" },
  ...{ ɓ: "b", ɗ: "d", ɖ: "d", ƙ: "k", ƴ: "y", ŋ: "n", ɲ: "n", ɛ: "e", ə: "e", ɔ: "o" },
  ...{ "\u0649": "\u064a", "\u06cc": "\u064a", "\u06a9": "\u0643", "\u0629": "\u0647", "\u0671": "\u0627" },
};

const apostrophes = /[‘’ʻʼʾʿ`´]/g;
const apostrophesInWord = /(?<=[\p{L}\p{M}])'+|'+(?=\p{L})/gu;
const separators = /[\s\p{Cc}\p{Pd},.،、。・·፡]+/u;
/** Chinese, Japanese and Korean names are written without spaces, so each of these characters counts as a word. */
const standsAlone = /[\p{Script=Han}\p{Script=Hangul}]/gu;

function fold(text: string): string {
  // By way of upper case, which is what turns ß into ss and ı into i.
  const lower = text.replace(apostrophes, "'").normalize("NFKD").toLowerCase().toUpperCase().toLowerCase();
  return lower
    .replace(ignored, "")
    .replace(/\P{ASCII}/gu, (letter) => plainLetters[letter] ?? letter)
    .normalize("NFC")
    .replace(standsAlone, " $& ");
}

function split(folded: string): string[] {
  return folded.replace(apostrophesInWord, "").split(separators).filter(Boolean);
}

/** The words of a search. Any sign that does not separate words is text, like a letter. */
export function wordsSought(text: string): string[] {
  return [...new Set(split(fold(text)))];
}

/** The words by which a name is found: `O'Brien` by `obrien` and by `brien`. */
export function wordsOfName(text: string): string[] {
  const folded = fold(text);
  return [...new Set([...split(folded), ...(folded.match(/[\p{L}\p{M}\p{N}]+/gu) ?? [])])];
}
