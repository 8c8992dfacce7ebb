import type { KeyMaterial } from "../../common/keys.ts";
import type { Database, Query } from "../database.ts";
import { lockKeys, lockSpace } from "../locks.ts";
import { unwrapKey } from "./wrapping.ts";

/** The keyring as the database holds it, with wrapped keys in hex. */
export interface StoredKeyring {
  /** Of the secret that wraps the keys. Null before the first start. */
  fingerprint: string | null;
  digestKeys: { use: string; wrapped: string }[];
  /** Oldest first. A retired key has nothing wrapped. */
  dataKeys: { id: number; wrapped: string | null; startTime: string; started: boolean; encryptions: number }[];
}

/** One statement, so that a change of secret is seen whole or not at all. */
export const keyringSql = `
  select json_build_object(
    'fingerprint', (select value from settings where name = 'secret_fingerprint'),
    'digestKeys', array(select json_build_object('use', use, 'wrapped', encode(wrapped, 'hex')) from digest_keys order by use),
    'dataKeys', array(
      select json_build_object('id', id, 'wrapped', encode(wrapped, 'hex'), 'startTime', start_time,
        'started', start_time <= now(), 'encryptions', encryptions)
      from data_keys order by id)) keyring`;

export async function readKeyring(query: Query): Promise<StoredKeyring> {
  const [row] = await query<{ keyring: StoredKeyring }>(keyringSql);
  return row?.keyring as StoredKeyring;
}

/** Reads the keyring for a transaction that will write to it. Those take turns. */
export async function lockKeyring(query: Query): Promise<StoredKeyring> {
  await query("select pg_advisory_xact_lock($1, $2)", [lockSpace, lockKeys.keyring]);
  return readKeyring(query);
}

export async function inTransaction<T>(database: Database, work: (query: Query) => Promise<T>): Promise<T> {
  const { query, close } = database.connect();
  try {
    await query("begin");
    const result = await work(query);
    await query("commit");
    return result;
  } finally {
    await close();
  }
}

/** The newest key that has started, or the oldest if the clock has gone back past them all. */
export function findCurrentKeyId({ dataKeys }: StoredKeyring): number {
  const usable = dataKeys.filter(({ wrapped }) => wrapped);
  return (usable.findLast(({ started }) => started) ?? usable[0])?.id ?? 0;
}

export function unwrapKeyring(stored: StoredKeyring, secret: string): KeyMaterial {
  const unwrap = (name: number | string, hex: string): Buffer => unwrapKey(secret, name, Buffer.from(hex, "hex"));
  return {
    digestKeys: new Map(stored.digestKeys.map(({ use, wrapped }) => [use, unwrap(use, wrapped)])),
    dataKeys: new Map(stored.dataKeys.flatMap(({ id, wrapped }) => (wrapped ? [[id, unwrap(id, wrapped)]] : []))),
    currentKeyId: findCurrentKeyId(stored),
  };
}
