import { isRaw } from "@mikro-orm/core";
import { EntityManager } from "@mikro-orm/postgresql";
import type { Keys } from "../../common/keys.ts";
import { decryptValue, type EncryptedTable, encryptedTables, encryptRow, listValues } from "./columns.ts";

type Row = Record<string, unknown>;
type Base = EntityManager;

const toProperty = (column: string): string => column.replace(/_(.)/g, (_, letter) => letter.toUpperCase());

function findTable(em: Base, entity: unknown): EncryptedTable | undefined {
  const { tableName } = em.getMetadata().get(entity as never);
  return Object.hasOwn(encryptedTables, tableName) ? (tableName as EncryptedTable) : undefined;
}

/** `named` holds the row's key: it is the row of an insert, or the condition of an update. */
function encryptEntity(em: Base, entity: unknown, named: unknown, data: unknown): Row {
  const table = findTable(em, entity);
  const stored = { ...(data as Row) };
  if (!table) return stored;
  for (const [column] of listValues(table)) {
    const value = stored[toProperty(column)];
    // SQL can reach only the clear part of a value.
    if (value === undefined || value === null || isRaw(value)) continue;
    const id = (named as Row)[toProperty(encryptedTables[table].key)];
    if (typeof id !== "string") throw new Error(`${table}.${column} is bound to its row, so a write must name one`);
    for (const [name, part] of Object.entries(encryptRow(getKeys(em), table, id, { [column]: value }))) {
      stored[toProperty(name)] = part;
    }
  }
  return stored;
}

/** The ORM passes a row through `find` twice. */
const decrypted = new WeakSet<object>();

function decryptEntity(em: Base, table: EncryptedTable, row: Row): void {
  if (decrypted.has(row)) return;
  decrypted.add(row);
  const id = row[toProperty(encryptedTables[table].key)] as string;
  for (const [column, { other }] of listValues(table)) {
    const property = toProperty(column);
    if (row[property] === undefined || row[property] === null) continue;
    const stored = { [column]: row[property], ...(other && { [other]: row[other] }) };
    if (other) row[other] = undefined;
    const decrypt = (): unknown => decryptValue(getKeys(em), table, column, id, stored);
    if (table !== "subjects") row[property] = decrypt();
    else {
      // Every change locks a subject, and few need their details.
      let value: unknown;
      Object.defineProperty(row, property, { enumerable: true, get: () => (value ??= decrypt()) });
    }
  }
}

function decryptEntities(em: Base, entity: unknown, rows: unknown[]): void {
  const table = findTable(em, entity);
  if (table) for (const row of rows) if (row) decryptEntity(em, table, row as Row);
}

/** An entity manager that encrypts what it writes to `encryptedTables`, and decrypts what it finds there. */
export function defineEntityManager(keys: () => Keys): typeof EntityManager {
  type Method = (entity: unknown, ...rest: unknown[]) => Promise<unknown>;
  type Methods = Record<"find" | "findOne" | "insert" | "insertMany" | "nativeUpdate", Method>;
  // The ORM's own signatures are too generic to repeat. Callers still see them.
  const Untyped = EntityManager as unknown as new () => { [Name in keyof Methods]: Methods[Name] };
  const base: Methods = Untyped.prototype;
  class Encrypting extends EntityManager {}
  const methods: Methods & ThisType<Base> = {
    async find(entity, ...rest) {
      const rows = await base.find.call(this, entity, ...rest);
      decryptEntities(this, entity, rows as unknown[]);
      return rows;
    },
    async findOne(entity, ...rest) {
      const row = await base.findOne.call(this, entity, ...rest);
      decryptEntities(this, entity, [row]);
      return row;
    },
    async insert(entity, row, options) {
      return base.insert.call(this, entity, encryptEntity(this, entity, row, row), options);
    },
    async insertMany(entity, rows, options) {
      const stored = (rows as unknown[]).map((row) => encryptEntity(this, entity, row, row));
      return base.insertMany.call(this, entity, stored, options);
    },
    async nativeUpdate(entity, where, data, options) {
      return base.nativeUpdate.call(this, entity, where, encryptEntity(this, entity, where, data), options);
    },
  };
  Object.assign(Encrypting.prototype, methods, { keys });
  return Encrypting as typeof EntityManager;
}

/** The keys of the database that this entity manager belongs to, for SQL that reads or writes encrypted columns. */
export function getKeys(em: EntityManager): Keys {
  return (em as EntityManager & { keys(): Keys }).keys();
}
