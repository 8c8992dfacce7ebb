import { invalid, overLimit } from "../common/errors.ts";
import { limits } from "../common/limits.ts";
import { uuidPattern } from "../common/uuid.ts";
import { normalizeIdentifier } from "./identifier.ts";

/** A subject's id in lower case, or a well-formed `system|value`. Only `parseSubject` makes one from input. */
export type SubjectRef = string & { readonly checked: unique symbol };

function checkPart(part: string, field: string, name: string): void {
  if (part === "") throw invalid(field, `the identifier's ${name} is empty`);
  if (part.length > limits.name) throw overLimit(field, limits.name, `characters in the identifier's ${name}`);
  if (/^\s|\s$|\p{Cc}/u.test(part)) {
    throw invalid(field, `the identifier's ${name} has a control character, or a space at its start or end`);
  }
}

export function identifierRef(system: string, value: string, field: string): SubjectRef {
  if (system.includes("|")) throw invalid(field, "the identifier's system cannot hold a bar");
  checkPart(system, field, "system");
  checkPart(value, field, "value");
  return `${system}|${value}` as SubjectRef;
}

/** Splits at the first bar. Undefined for an id. */
export function parseIdentifier(text: string): { system: string; value: string } | undefined {
  const bar = text.indexOf("|");
  return bar < 0 ? undefined : { system: text.slice(0, bar), value: text.slice(bar + 1) };
}

export function parseSubject(text: string, field: string): SubjectRef {
  const identifier = parseIdentifier(text);
  if (identifier) return identifierRef(identifier.system, identifier.value, field);
  if (uuidPattern.test(text)) return text.toLowerCase() as SubjectRef;
  throw invalid(field, `${text === "" ? "is required, and " : ""}must be a subject's id or "system|value"`);
}

/**
 * The keys that an identifier is stored and looked for under: as written, and then in normal form. The first wins,
 * since a database of release 0.1.0 may hold two subjects under two spellings.
 */
export function toKeys(ref: SubjectRef): SubjectRef[] {
  const normal = normalizeIdentifier(ref);
  return normal === ref ? [ref] : [ref, normal];
}

export function isIdentifier(ref: SubjectRef): boolean {
  return ref.includes("|");
}
