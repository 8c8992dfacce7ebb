import type { Message } from "@bufbuild/protobuf";
import type { FieldMask, Timestamp } from "@bufbuild/protobuf/wkt";
import { invalid, overLimit } from "./errors.ts";
import { limits } from "./limits.ts";
import { fieldPath } from "./validate.ts";

const firstSecond = -62_135_596_800n; // 0001-01-01
const lastSecond = 253_402_300_799n; // 9999-12-31

/** These hold only rows and flags. Their handlers check each row, so that a bad one does not fail the rest. */
const checkedByRow = ["consentd.v1.ImportIndividualsRequest", "consentd.v1.ImportConsentsRequest"];

/**
 * Refuses what no field of any request may hold, so that no handler has to remember to: text that PostgreSQL
 * cannot store, numbers and times that JSON cannot carry, and anything nested or masked past the limits.
 */
export function checkHygiene(message: Message, field?: string): void {
  if (!checkedByRow.includes(message.$typeName)) visit(message, field ? [field] : [], 0, true);
}

/** `named` turns false inside maps and free-form data, whose keys are the user's and stay out of messages. */
function visit(value: unknown, path: PropertyKey[], depth: number, named: boolean): void {
  if (typeof value === "string") {
    if (value.includes("\0")) throw invalid(fieldPath("", path), "must not contain a NUL character");
    if (!value.isWellFormed()) throw invalid(fieldPath("", path), "must be valid Unicode");
  } else if (typeof value === "number") {
    if (!Number.isFinite(value)) throw invalid(fieldPath("", path), "must be a finite number");
  } else if (typeof value === "object" && value !== null && !(value instanceof Uint8Array)) {
    if (depth > limits.nesting) throw overLimit(fieldPath("", path), limits.nesting, "levels of nesting");
    visitChildren(value, path, depth + 1, named);
  }
}

function visitChildren(value: object, path: PropertyKey[], depth: number, named: boolean): void {
  if (Array.isArray(value)) {
    for (const [i, item] of value.entries()) {
      if (named) path.push(i);
      visit(item, path, depth, named);
      if (named) path.pop();
    }
    return;
  }
  const isMessage = named && "$typeName" in value;
  if (isMessage) checkWellKnown(value as Message, path);
  for (const key in value) {
    if (isMessage && key.startsWith("$")) continue;
    const child = (value as Record<string, unknown>)[key];
    if (isMessage) path.push(key);
    else if (key === "__proto__" || key === "$typeName") throw invalid(fieldPath("", path), `cannot have a key ${key}`);
    else visit(key, path, depth, false);
    visit(child, path, depth, isMessage);
    if (isMessage) path.pop();
  }
}

function checkWellKnown(message: Message, path: PropertyKey[]): void {
  if (message.$typeName === "google.protobuf.Timestamp") {
    const { seconds, nanos } = message as Timestamp;
    if (!(seconds >= firstSecond && seconds <= lastSecond && nanos >= 0 && nanos < 1e9)) {
      throw invalid(fieldPath("", path), "must be a time in the years 1 to 9999");
    }
  } else if (message.$typeName === "google.protobuf.FieldMask") {
    if ((message as FieldMask).paths?.length > limits.maskPaths) {
      throw overLimit(fieldPath("", path), limits.maskPaths, "paths");
    }
  }
}
