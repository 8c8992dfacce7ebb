import { invalid, overLimit } from "../common/errors.ts";
import { limits } from "../common/limits.ts";

/** Broken JSON must not pass for a form. */
const formStart = /^[^[{"'=][^{"'=]*=/;

/** A byte-order mark outranks the header, since Windows' tools write one whatever they are told. */
function charsetOf(bytes: Buffer, contentType: string): string {
  const start = bytes.toString("hex", 0, 3);
  if (start === "efbbbf") return "utf-8";
  if (start.startsWith("fffe")) return "utf-16le";
  if (start.startsWith("feff")) return "utf-16be";
  return /;\s*charset="?([^\s";]+)/i.exec(contentType)?.[1] ?? "utf-8";
}

function decode(bytes: Buffer, contentType: string): string {
  try {
    return new TextDecoder(charsetOf(bytes, contentType), { fatal: true }).decode(bytes);
  } catch {
    throw invalid("body", "must be text in UTF-8, or in the charset that Content-Type names");
  }
}

function checkNesting(value: unknown, depth: number): void {
  if (typeof value !== "object" || value === null) return;
  if (depth > limits.nesting) throw overLimit("body", limits.nesting, "levels of nesting");
  for (const child of Object.values(value)) checkNesting(child, depth + 1);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's own words would quote the text.
    throw invalid("body", "is not well-formed JSON");
  }
}

/** Read as JSON whatever its type is said to be: `curl -d` calls everything a form. */
export function parseBody(bytes: Buffer, contentType: string, formAllowed: boolean): unknown {
  const text = decode(bytes, contentType).trim();
  if (text === "") return undefined;
  if (formAllowed && /^application\/x-www-form-urlencoded/i.test(contentType) && formStart.test(text)) {
    return new URLSearchParams(text);
  }
  const body = parseJson(text);
  checkNesting(body, 1);
  return body;
}
