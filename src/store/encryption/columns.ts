import type { Keys } from "../../common/keys.ts";
import { individual, json, type Layout, message, snapshot, text } from "./layouts.ts";

/** The tables that hold personal values. The ORM, the upgrade and the rotation of keys all go by this list. */
export const encryptedTables = {
  subjects: { key: "id", values: { data: individual } },
  records: { key: "id", values: { data: json } },
  consents: { key: "id", values: { body: message } },
  consent_requests: { key: "id", values: { body: message } },
  restrictions: { key: "id", values: { body: message } },
  delegations: { key: "id", values: { body: message } },
  campaigns: { key: "id", values: { body: message } },
  signatures: { key: "id", values: { body: message } },
  revisions: { key: "id", values: { snapshot } },
  receipts: { key: "revision_id", values: { jws: text } },
  erasure_holds: { key: "id", values: { reference: text } },
  deletions: { key: "id", values: { reference: text } },
  rights_requests: { key: "id", values: { statement: text, reason: text } },
  authorizations: { key: "id", values: { state: text } },
  sign_in_links: { key: "id", values: { return_to: text } },
} satisfies Record<string, { key: string; values: Record<string, Layout> }>;

export type EncryptedTable = keyof typeof encryptedTables;

type Row = Record<string, unknown>;

export function listValues(table: EncryptedTable): [column: string, layout: Layout][] {
  return Object.entries(encryptedTables[table].values);
}

/** The columns that hold ciphertext. */
export function listEncryptedColumns(table: EncryptedTable): string[] {
  return listValues(table).flatMap(([column, { encryptsOwn, other }]) => [
    ...(encryptsOwn ? [column] : []),
    ...(other ? [other] : []),
  ]);
}

/** A stored value was altered, was moved from another row or column, or is under a key that this node lacks. */
export class DecryptionError extends Error {
  /** The table and the column. The log shows an error's code, and never its message. */
  readonly code: string;

  constructor(column: string) {
    super(`a value in ${column} does not decrypt`);
    this.code = column;
  }
}

/** As PostgreSQL reads a bytea, so that it can go in JSON too. The key is the column's, and the context the row's id. */
export function encryptColumn(keys: Keys, table: string, column: string, id: string, plain: Buffer | string): string {
  return `\\x${keys.encrypt(`${table}.${column}`, plain, Buffer.from(id.toLowerCase())).toString("hex")}`;
}

export function decryptColumn(keys: Keys, table: string, column: string, id: string, stored: Buffer): Buffer {
  const plain = keys.decrypt(`${table}.${column}`, stored, Buffer.from(id.toLowerCase()));
  if (!plain) throw new DecryptionError(`${table}.${column}`);
  return plain;
}

/** The row as it is stored. It may have only some of the table's values, and other fields pass through. */
export function encryptRow(keys: Keys, table: EncryptedTable, id: string, row: object): Row {
  const stored: Row = { ...row };
  for (const [column, { encryptsOwn, other, split }] of listValues(table)) {
    if (stored[column] === undefined || stored[column] === null) continue;
    const [own, rest] = split(stored[column]);
    stored[column] = encryptsOwn ? encryptColumn(keys, table, column, id, own as string) : own;
    if (other) stored[other] = rest === undefined ? null : encryptColumn(keys, table, other, id, rest);
  }
  return stored;
}

/** One of a table's values, from a row that has its columns. */
export function decryptValue<Value>(keys: Keys, table: EncryptedTable, column: string, id: string, row: object): Value {
  const { encryptsOwn, other, join } = (encryptedTables[table].values as Record<string, Layout>)[column] as Layout;
  const stored = row as Row;
  // Saving a value that was read without its other column would lose that part.
  if (other && !(other in stored)) throw new Error(`${table}.${column} was read without ${other}`);
  const decrypt = (name: string): Buffer => decryptColumn(keys, table, name, id, stored[name] as Buffer);
  return join(
    encryptsOwn ? decrypt(column) : stored[column],
    other && stored[other] ? decrypt(other) : undefined,
  ) as Value;
}

/** The row with its whole `body`, from one that was selected with `id`, `body` and `personal`. */
export function decryptBody<Stored extends { id: string }>(
  keys: Keys,
  table: EncryptedTable,
  row: Stored,
): Stored & { body: unknown } {
  return { ...row, body: decryptValue(keys, table, "body", row.id, row) };
}
