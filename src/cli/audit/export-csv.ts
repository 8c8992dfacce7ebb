import { EntrySchema } from "../../../gen/consentd/v1/entry_pb.ts";
import { byteOrderMark, csvLines } from "../../common/csv.ts";
import { SetupError } from "../../common/errors.ts";
import type { Item } from "./history.ts";

// A column for each field of an entry. It is for reading: without the leaves' exact bytes it cannot be verified.

export const csvHeader = byteOrderMark + csvLines([EntrySchema.fields.map(({ name }) => name)]);

function toCell(value: unknown): string {
  if (Array.isArray(value)) return value.map(toCell).join(",");
  return typeof value === "object" ? JSON.stringify(value) : String(value ?? "");
}

function toCells(leaf: string): string[] {
  try {
    const entry = JSON.parse(leaf);
    return EntrySchema.fields.map(({ name, jsonName }) => toCell(entry[jsonName] ?? entry[name]));
  } catch {
    throw new SetupError("an entry is damaged; `consentd audit verify` says which");
  }
}

export function formatCsv(items: Item[]): string {
  return csvLines(items.filter((item) => typeof item === "string").map(toCells));
}
