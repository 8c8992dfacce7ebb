import { stringify } from "csv-stringify/sync";

/** Without it, Excel reads UTF-8 as a legacy code page. */
export const byteOrderMark = "\ufeff";

// What a spreadsheet would run as a formula, and the numbers whose leading zeros or last digits it would drop.
const needsGuard = /^'*(?:\s*[=+\-@＝＋－＠]|[\t\r\n]|0\d+$|\d{12,}$)/;

/** Lines of CSV that open safely in a spreadsheet: an apostrophe keeps a risky value as text. */
export function csvLines(rows: string[][]): string {
  const guarded = rows.map((cells) => cells.map((text) => (needsGuard.test(text) ? `'${text}` : text)));
  return stringify(guarded, { record_delimiter: "windows", quoted_match: /[;\t\r\n]/ });
}

/** Takes off that apostrophe, or the `="007"` with which other programs keep a value as text. */
export function unguarded(text: string): string {
  if (text.startsWith("'") && needsGuard.test(text)) return text.slice(1);
  return /^="([^"]*)"$/.exec(text)?.[1] ?? text;
}
