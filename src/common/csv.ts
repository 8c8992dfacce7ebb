/** Without it, Excel reads UTF-8 as a legacy code page. */
export const byteOrderMark = "\ufeff";

// What a spreadsheet would run as a formula, and the numbers whose leading zeros or last digits it would drop.
const needsGuard = /^'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n]|0\d+$|\d{12,}$)/;

// A spreadsheet that expects another delimiter ignores the quotes around a value, and starts cells within it.
const innerStart = /[;\t\r\n](?=[\s"']*[=+\-@＝＋－＠])/g;
const innerGuard = /([;\t\r\n])'(?=[\s"']*[=+\-@＝＋－＠])/g;

function guarded(value: string): string {
  const text = value.replace(innerStart, "$&'");
  return needsGuard.test(text) ? `'${text}` : text;
}

/** RFC 4180, and also around the delimiters of other locales. */
function quoted(value: string): string {
  return /[",;\t\r\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value;
}

/** Lines of CSV that open safely in a spreadsheet: an apostrophe keeps a risky value as text, unless it `isSafe`. */
export function csvLines(rows: string[][], isSafe?: (value: string) => boolean): string {
  return rows
    .map((cells) => `${cells.map((value) => quoted(isSafe?.(value) ? value : guarded(value))).join(",")}\r\n`)
    .join("");
}

/** Takes off those apostrophes, or the `="007"` with which other programs keep a value as text. */
export function unguarded(text: string): string {
  if (text.startsWith("'") && needsGuard.test(text)) return text.slice(1).replace(innerGuard, "$1");
  return /^="([^"]*)"$/.exec(text)?.[1] ?? text.replace(innerGuard, "$1");
}
