import { byDeadline } from "../../common/batcher.ts";
import { Failure } from "../../common/errors.ts";
import { createKeys, type KeyMaterial, type Keys, readKeyId } from "../../common/keys.ts";
import type { Logger } from "../../common/log.ts";
import { type Loop, startLoop } from "../../common/loop.ts";
import type { Database, Query } from "../database.ts";
import { addDataKey, requireWrappingSecret, startDelayMs } from "./changes.ts";
import { openKeyring } from "./open.ts";
import { reencryptOwnSecrets } from "./own-secrets.ts";
import {
  findCurrentKeyId,
  inTransaction,
  keyringSql,
  lockKeyring,
  type StoredKeyring,
  unwrapKeyring,
} from "./stored.ts";
import { findSecret, type Secrets, wrapKey } from "./wrapping.ts";

const pollMs = 1000;
/** A node that read the keyring this recently has every key that has started. */
const freshMs = startDelayMs - 2000;
/** A node that has not read it for this long stops encrypting, well before its key can be retired. */
const encryptMs = 60_000;
const catchUpMs = 500;
/** Half of what NIST SP 800-38D (8.3) allows under one key with random nonces. */
export const mostEncryptions = 2 ** 31;
/** A node adds its count to the key's in steps of this size. What a stop loses is nothing beside the margin above. */
export const countStep = 10_000;

interface Settings {
  database: Database;
  secrets: Secrets;
  log: Logger;
  /** Puts on record, in the same transaction, that the node added a data key. */
  onAdded(query: Query, id: number): Promise<void>;
}

interface Held {
  stored: StoredKeyring;
  material: KeyMaterial;
  lacksSecret?: boolean;
}

function keysBehind(): Failure {
  return new Failure("DATABASE_UNAVAILABLE", "this node could not read the newest keys; retry later");
}

/** After a failover to a replica that lagged, the nodes may hold the only copies of a key that they encrypt with. */
async function putBackLostKeys({ database, secrets, log }: Settings, held: Held, ids: number[]): Promise<void> {
  await inTransaction(database, async (query) => {
    const secret = requireWrappingSecret(await lockKeyring(query), secrets());
    for (const { id, startTime } of held.stored.dataKeys.filter(({ id }) => ids.includes(id))) {
      const wrapped = wrapKey(secret, id, held.material.dataKeys.get(id) as Buffer);
      await query("insert into data_keys values ($1, $2, $3) on conflict do nothing", [id, wrapped, startTime]);
    }
  });
  log.warn({ keyIds: ids }, "the database had lost data keys, which were put back");
}

function replaceWornKey({ database, secrets, onAdded }: Settings, id: number): Promise<void> {
  return inTransaction(database, async (query) => {
    // Unless another node was first.
    if ((await lockKeyring(query)).dataKeys.at(-1)?.id === id) await onAdded(query, await addDataKey(query, secrets()));
  });
}

async function moveOwnSecrets(database: Database, keys: Keys): Promise<void> {
  const { query, close } = database.connect();
  await reencryptOwnSecrets(query, keys, (use, encrypted, context) =>
    readKeyId(encrypted) < keys.currentKeyId() ? keys.decrypt(use, encrypted, context) : undefined,
  ).finally(close);
}

/** A node that lacks the database's new secret goes on with the keys that it holds, for as long as those are all. */
function unwrapOrKeep({ secrets, log }: Settings, stored: StoredKeyring, held: Held | undefined): KeyMaterial {
  const secret = findSecret(secrets(), stored.fingerprint ?? "");
  if (held && secret) held.lacksSecret = false;
  if (secret) return unwrapKeyring(stored, secret);
  const problem = "the secret was changed, and this node lacks the new one; restart it with that";
  if (held && !held.lacksSecret) log.error(problem);
  if (held) held.lacksSecret = true;
  if (!held || stored.dataKeys.some(({ id, wrapped }) => wrapped && !held.material.dataKeys.has(id))) {
    throw new Failure("DATABASE_UNAVAILABLE", problem);
  }
  return { ...held.material, currentKeyId: findCurrentKeyId(stored) };
}

/** The keys of a node that keeps running, while others add and retire data keys and change the secret. */
export async function watchKeyring(settings: Settings): Promise<Required<Keys> & Loop> {
  const { database, secrets, log } = settings;
  const { hot } = database.sealing ?? database;
  let keys = await openKeyring(database, secrets);
  let held: Held | undefined;
  // By the wall clock, which unlike the monotonic one counts the time for which a machine was suspended.
  let readTime = Date.now();
  let uncounted = 0;
  let reading: Promise<void> | undefined;
  const isWithin = (ms: number): boolean => Math.abs(Date.now() - readTime) < ms;

  async function read(): Promise<void> {
    const began = Date.now();
    const [[stored]] = (await hot("keyring", keyringSql)) as [[StoredKeyring]];
    const lost = [...(held?.material.dataKeys.keys() ?? [])].filter(
      (id) => !stored.dataKeys.some((key) => key.id === id),
    );
    if (held && lost.length > 0) return putBackLostKeys(settings, held, lost);
    if (JSON.stringify(stored) !== JSON.stringify(held?.stored)) {
      const material = unwrapOrKeep(settings, stored, held);
      const [keyId, newestKeyId] = [material.currentKeyId, stored.dataKeys.at(-1)?.id];
      if (held && (keyId !== keys.currentKeyId() || newestKeyId !== held.stored.dataKeys.at(-1)?.id)) {
        log.info({ keyId, newestKeyId }, "loaded the data keys");
      }
      keys = createKeys(material);
      held = { ...held, stored, material };
    }
    readTime = began;
  }

  function refresh(): Promise<void> {
    reading ??= read().finally(() => {
      reading = undefined;
    });
    return reading;
  }

  async function countEncryptions(): Promise<void> {
    const [id, count] = [keys.currentKeyId(), uncounted];
    if (count >= countStep) {
      await hot("count encryptions", "update data_keys set encryptions = encryptions + $2 where id = $1", [id, count]);
      uncounted -= count;
    }
    const newest = held?.stored.dataKeys.at(-1);
    if (newest && newest.encryptions >= mostEncryptions) await replaceWornKey(settings, newest.id);
  }

  await refresh();
  let movedTo = 1;
  const { stop } = startLoop("keyring", pollMs, log, async () => {
    await refresh();
    await countEncryptions();
    const now = keys;
    if (now.currentKeyId() !== movedTo) await moveOwnSecrets(database, now);
    movedTo = now.currentKeyId();
  });
  return {
    digest: (use, data) => keys.digest(use, data),
    encrypt(use, plain, context) {
      if (!isWithin(encryptMs)) throw keysBehind();
      uncounted++;
      return keys.encrypt(use, plain, context);
    },
    decrypt(use, encrypted, context) {
      const plain = keys.decrypt(use, encrypted, context);
      if (plain || isWithin(freshMs) || held?.material.dataKeys.has(readKeyId(encrypted))) return plain;
      throw keysBehind();
    },
    currentKeyId: () => keys.currentKeyId(),
    isBehind: () => !isWithin(freshMs),
    catchUp: () => byDeadline(refresh(), performance.now() + catchUpMs).catch(() => {}),
    stop,
  };
}
