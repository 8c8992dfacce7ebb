import type { ItemError } from "../../../gen/consentd/v1/errors_pb.ts";
import type { Kind } from "./read/kind.ts";
import type { Source } from "./read/read.ts";
import { fold, type Problem, type Row, shown, toText } from "./read/table.ts";

export interface Tally {
  created: number;
  updated: number;
  unchanged: number;
  erased: number;
  rejected: number;
}

/** The server's refusal of a row, in the file's terms. */
export function describeProblem<Message>(
  error: ItemError | undefined,
  row: Row,
  kind: Kind<Message>,
  source: Source<Message>,
): Problem {
  const { message = "was refused by the server", metadata: { field = "" } = {} } = error ?? {};
  const columns = kind.fields.filter(([path]) => path.test(field)).map(([, column]) => column);
  // A person with no phone has their email first.
  if (columns[0] === "phone" && !source.textIn(row, "phone")) columns.shift();
  const isSubject = columns[0] === "subject";
  const column = isSubject && !source.textIn(row, "subject") ? "id" : columns[0];
  if (isSubject && error?.reason === "NOT_FOUND")
    return { column, cause: "names nobody who is enrolled; import the person first" };
  // The server repeats an id that it does not know, and a cell in the wrong column may hold anything.
  const texts = fold(row.cells.map(toText).join(""));
  const cause = (column && message.startsWith(`${field}: `) ? message.slice(field.length + 2) : message)
    .replace(/ "([^"]*)"/g, (quotation, inner) => (texts.includes(fold(inner)) ? "" : quotation))
    .replace(/\p{Cc}+/gu, " ");
  return { column, cause };
}

export function describe({ column, cause }: Problem, headingOf: (column: string) => string): string {
  return column ? `column ${shown(headingOf(column))}: ${cause}` : cause;
}

export function formatSummary({ created, updated, unchanged, erased, rejected }: Tally, dryRun: boolean): string {
  const would = dryRun ? "would be " : "";
  const total = created + updated + unchanged + erased + rejected;
  const parts = [
    `${created} ${would}created`,
    ...(updated > 0 ? [`${updated} ${would}updated`] : []),
    `${unchanged} already there`,
    ...(erased > 0 ? [`${erased} skipped as erased`] : []),
    `${rejected} rejected`,
  ];
  return `${total} ${total === 1 ? "row" : "rows"}: ${parts.join(", ")}.${dryRun ? " This was a dry run, and nothing was imported." : ""}`;
}

/** What restrictions did to consents, in a line for each count that is not zero. */
export function formatRestricted(stopped: number, heldBack: number, dryRun: boolean): string[] {
  const noun = (count: number): string => (count === 1 ? "consent" : "consents");
  const lines: string[] = [];
  if (stopped > 0)
    lines.push(`Refusals ${dryRun ? "would stop" : "stopped"} access under ${stopped} ${noun(stopped)}.`);
  if (heldBack > 0)
    lines.push(`Restrictions ${dryRun ? "would hold" : "hold"} back ${heldBack} new ${noun(heldBack)}.`);
  return lines;
}
