import { randomUUID } from "node:crypto";
import type { PendingEntry } from "./pending-entry.ts";

// Most entries of a batch differ only in their subject, its consents and their times. All the rest is an entry's
// form, which is encoded and sent once.

/** How many of the latest forms an entry is compared with. It bounds the work when no two are alike. */
const formsCompared = 32;

/** None can hold a line break: they are ids, codes and JSON. */
const formColumns: ((form: PendingEntry) => unknown)[] = [
  (form) => form.catalogVersion,
  (form) => form.tokenId,
  (form) => form.shownTokenId,
  (form) => form.subjectVersion,
  (form) => form.columns.kind,
  (form) => form.columns.clientId,
  (form) => form.columns.decision,
  (form) => form.columns.eventType,
  (form) => JSON.stringify(form.body),
];

const finite = (ms: number | undefined): number | undefined => (Number.isFinite(ms) ? ms : undefined);

const entryColumns: ((entry: PendingEntry) => unknown)[] = [
  (entry) => finite(entry.from),
  (entry) => finite(entry.until),
  (entry) => entry.columns.subjectId,
  (entry) => entry.columns.consentIds?.join(","),
  (entry) => entry.salt ?? randomUUID(),
];

const placeholders = Array.from({ length: formColumns.length + 1 + entryColumns.length }, (_, i) => `$${i + 1}`);
export const appendSql = `select * from ledger_append(${placeholders})`;

function containsAll(a: Record<string, unknown>, b: Record<string, unknown>): boolean {
  for (const key in b) if (a[key] !== b[key]) return false;
  return true;
}

function isSameForm(a: PendingEntry, b: PendingEntry): boolean {
  return (
    a.subjectVersion === b.subjectVersion &&
    a.body.reason === b.body.reason &&
    a.catalogVersion === b.catalogVersion &&
    a.tokenId === b.tokenId &&
    a.shownTokenId === b.shownTokenId &&
    a.columns.kind === b.columns.kind &&
    a.columns.clientId === b.columns.clientId &&
    a.columns.decision === b.columns.decision &&
    a.columns.eventType === b.columns.eventType &&
    containsAll(a.body, b.body) &&
    containsAll(b.body, a.body)
  );
}

/** Finds an entry's form among `forms`, or adds it. They count from 1, as SQL's arrays do. */
function formNumber(forms: PendingEntry[], entry: PendingEntry): number {
  for (let n = forms.length; n > 0 && n > forms.length - formsCompared; n--) {
    if (isSameForm(forms[n - 1] as PendingEntry, entry)) return n;
  }
  return forms.push(entry);
}

/** The arguments of `ledger_append`, in order. */
export function encodeArguments(entries: PendingEntry[]): string[] {
  const forms: PendingEntry[] = [];
  const numbers = entries.map((entry) => formNumber(forms, entry));
  return [
    ...formColumns.map((column) => forms.map(column).join("\n")),
    numbers.join("\n"),
    ...entryColumns.map((column) => entries.map(column).join("\n")),
  ];
}
