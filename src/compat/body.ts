import { invalid, overLimit } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { createJsonScanner } from "../rpc/decoding/json-scanner.ts";

/** Three times what an individual can hold, which is the most of any body. */
const maxValues = 100_000;

/** Broken JSON must not pass for a form. */
const formStart = /^[^[{"'=][^{"'=]*=/;

/** Told how many values a body holds before they are built. It may refuse them by throwing. */
type OnCounted = (values: number) => void;

/** A byte-order mark outranks the header, since Windows' tools write one whatever they are told. */
function detectCharset(bytes: Buffer, contentType: string): string {
  const start = bytes.toString("hex", 0, 3);
  if (start === "efbbbf") return "utf-8";
  if (start.startsWith("fffe")) return "utf-16le";
  if (start.startsWith("feff")) return "utf-16be";
  return /;\s*charset="?([^\s";]+)/i.exec(contentType)?.[1] ?? "utf-8";
}

function decode(bytes: Buffer, contentType: string): string {
  try {
    return new TextDecoder(detectCharset(bytes, contentType), { fatal: true }).decode(bytes);
  } catch {
    throw invalid("body", "must be text in UTF-8, or in the charset that Content-Type names");
  }
}

function checkCount(values: number): void {
  if (values > maxValues) throw overLimit("body", maxValues, "values");
}

function parseJson(text: string, onCounted: OnCounted): unknown {
  try {
    let values = 0;
    const tooDeep = (): Error => overLimit("body", limits.nesting, "levels of nesting");
    createJsonScanner(text, limits.nesting, tooDeep).skip(() => checkCount(++values));
    onCounted(values);
    return JSON.parse(text);
  } catch (error) {
    // The parser's own words would quote the text.
    throw error instanceof SyntaxError ? invalid("body", "is not well-formed JSON") : error;
  }
}

function parseForm(text: string, onCounted: OnCounted): URLSearchParams {
  const values = text.split("&", maxValues + 1).length;
  checkCount(values);
  onCounted(values);
  return new URLSearchParams(text);
}

/** Read as JSON whatever its type is said to be: `curl -d` calls everything a form. */
export function parseBody(
  bytes: Buffer,
  contentType: string,
  formAllowed: boolean,
  onCounted: OnCounted = () => {},
): unknown {
  const text = decode(bytes, contentType).trim();
  if (text === "") return undefined;
  if (formAllowed && /^application\/x-www-form-urlencoded/i.test(contentType) && formStart.test(text)) {
    return parseForm(text, onCounted);
  }
  return parseJson(text, onCounted);
}
