import { normalizePart } from "../../../subjects/identifier.ts";
import type { Cells } from "./cells.ts";
import type { Columns } from "./headings.ts";
import { hxlTag } from "./hxl.ts";
import type { CatalogNames } from "./lists.ts";

/** One kind of file: its columns, and how a row becomes a message. */
export interface Kind<Message> extends Columns {
  dateColumns: string[];
  /** Whether a person may have only one row. */
  onePerSubject: boolean;
  /** Whether a column that is not understood stops the import. */
  needsEveryColumn: boolean;
  /** The column behind a field that the server names. The first match counts. */
  fields: [path: RegExp, column: string][];
  /** Whom the row is about, as `system|value` or an id. */
  parseSubject(cells: Cells, idSystem: string | undefined): string;
  toMessage(cells: Cells, subject: string, context: RowContext): Message;
  /** Whether a row is anything but a clear yes, even if it has problems. */
  mayRefuse?(message: Message): boolean;
  /** Makes something to be shown each row of the first pass. */
  survey?(): Survey;
}

/** What is known beyond the row. */
export interface RowContext {
  /** Whether the file is a survey tool's export. */
  isExport: boolean;
  catalog?: CatalogNames;
  /** Whether a refusal leaves earlier consents in force. */
  keepAccess?: boolean;
}

export interface Survey {
  see(cells: Cells): void;
  /** Why rows that look sound may not mean what they seem to, if there is a reason. */
  doubt(): string | undefined;
}

export const idSpellings = {
  id: "identifier,id number,id no,national id,national id number,person id,individual id,beneficiary id,registrant id,identifier value,identifiant,identificador",
  id_system: "system,identifier system",
};

/** It would join everyone who has no identifier into one person. */
const placeholder = /^(?:none|nil|unknown|missing|pending|tb[acd]|no id|not (?:known|available)|n\.a\.?)$/i;

export function identifierIn(cells: Cells, column: string, idSystem: string | undefined): string {
  const [value, system] = [cells.code(column), cells.text("id_system") || idSystem];
  const normal = normalizePart(value);
  if (!normal) cells.reject(column, "is empty");
  else if (!/[\p{L}\p{N}]/u.test(normal)) cells.reject(column, "has no letter or digit");
  else if (placeholder.test(normal)) cells.reject(column, "is a word for having none");
  else if (/^(?:grand |sub-?)?totals?(?:$|[ :])/i.test(normal)) cells.reject(column, "is a total, and not a person");
  else if (hxlTag.test(normal) && normal.includes("+")) cells.reject(column, "is an HXL tag, and not a person");
  else if (!system) cells.reject("id_system", "is empty; fill it in, or use --id-system");
  else if (system.includes("|")) cells.reject("id_system", "cannot hold a bar");
  else return `${system}|${value}`;
  return "";
}
