import type { EntityManager } from "@mikro-orm/postgresql";
import type { Keys } from "../common/keys.ts";
import type { Logger } from "../common/log.ts";
import { type Loop, startLoop } from "../common/loop.ts";
import type { Database } from "../store/database.ts";
import { lockKeys, lockSpace } from "../store/locks.ts";
import {
  badCheckpoint,
  type Checkpoint,
  checkpointOpener,
  checkpointType,
  entriesPerCheckpoint,
  fingerprintBytes,
  formatPayload,
} from "./checkpoint.ts";
import { extentSql, readExtent, storeSeal } from "./checkpoint-store.ts";
import { cut, Fault } from "./fault.ts";
import { type Journal, readHeadMark } from "./marks.ts";
import { computeRoot, extend } from "./merkle.ts";
import { publishedKeys, sign } from "./signing-keys.ts";
import {
  checkExtends,
  leavesPerRead,
  readFrontier,
  readLeafHashes,
  type StoredNode,
  storeNodes,
  tileLevel,
} from "./tree.ts";

// Triggers block changes to entries, checkpoints and stored hashes.

const pauseMs = 500;
const alarmMs = 60_000;

/** Signs a checkpoint of `size` entries, having made sure that it builds on what `last` signed. */
async function seal(em: EntityManager, keys: Keys, last: Checkpoint | undefined, size: number): Promise<Checkpoint> {
  const [{ ledgerId, time }] = await em.execute<[{ ledgerId: string; time: number }]>(
    `select ledger_id "ledgerId", epoch_ms(ledger_now()) as time from ledger_identity`,
  );
  const tree = await readFrontier(em, last?.size ?? 0);
  if (last && last.ledgerId !== ledgerId) throw badCheckpoint(last.size, "belongs to another ledger");
  if (last && !computeRoot(tree.hashes).equals(last.root)) {
    throw new Fault("ALTERED", 1, last.size, `the ledger no longer has the root that was signed at ${last.size}`);
  }

  const nodes: StoredNode[] = [];
  const from = tree.size;
  const fingerprints = Buffer.alloc((size - from) * fingerprintBytes);
  while (tree.size < size) {
    for (const leaf of await readLeafHashes(em, [tree.size, Math.min(size, tree.size + leavesPerRead)])) {
      fingerprints.writeUInt16BE(leaf.readUInt16BE(), (tree.size - from) * fingerprintBytes);
      extend(tree, leaf, (subtree, hash) => {
        if (subtree.level >= tileLevel) nodes.push({ ...subtree, hash });
      });
    }
  }
  await storeNodes(em, nodes);
  const statement = { ledgerId, size, root: computeRoot(tree.hashes), time: Math.max(time, last?.time ?? 0) };
  const jws = await sign(em, keys, checkpointType, formatPayload(statement));
  await storeSeal(em, { size, jws, fingerprints });
  return { ...statement, jws };
}

/**
 * Follows the ledger and signs checkpoints. Every node runs one, and each round goes to whichever gets the lock, so
 * there is no leader to replace when a node dies.
 */
export function startSealer({
  database,
  keys,
  log,
  journal,
}: {
  database: Database;
  keys: Keys;
  log: Logger;
  journal: Journal;
}): Loop {
  /** The newest checkpoint that this node has seen. Whoever can rewrite the database cannot rewrite this. */
  let witnessed: Checkpoint | undefined;
  let generation = journal.generation();
  let alarmed: { fault: string; at: number } | undefined;

  /** The latest checkpoint, once it is known to follow from the one witnessed, and the head. */
  async function follow(em: EntityManager): Promise<{ last: Checkpoint | undefined; head: number }> {
    const { head, latest } = await readExtent(em);
    // The journal sees all that is witnessed, so a loss of that is marked on the ledger. Only then is it forgotten.
    await journal.catchUp(await readHeadMark(em));
    if (generation !== journal.generation()) {
      [witnessed, generation] = [undefined, journal.generation()];
      return follow(em);
    }
    if (latest?.jws !== witnessed?.jws) {
      const last = latest && (await checkpointOpener(await publishedKeys(em))(latest));
      if (witnessed) await checkExtends(em, witnessed, last ?? { size: 0, root: computeRoot([]) });
      witnessed = last;
    }
    if (witnessed && head < witnessed.size) throw cut(head, witnessed.size);
    return { last: witnessed, head };
  }

  /** Returns whether there is a backlog. */
  async function round(): Promise<boolean> {
    // An idle node asks this for ever, so it is one prepared statement.
    const [[head, jws]] = (await database.hot("extent", extentSql)) as [[number, string | null]];
    if (head === witnessed?.size && jws === witnessed.jws) return false;
    const before = await follow(database.em());
    if (before.head === (before.last?.size ?? 0)) return false;
    const sealed = await database.em().transactional(async (em) => {
      const [{ mine }] = await em.execute<[{ mine: boolean }]>("select pg_try_advisory_xact_lock(?, ?) mine", [
        lockSpace,
        lockKeys.sealer,
      ]);
      if (!mine) return undefined;
      const { last, head } = await follow(em);
      const size = Math.min(head, (last?.size ?? 0) + entriesPerCheckpoint);
      return size === last?.size ? undefined : { checkpoint: await seal(em, keys, last, size), backlog: size < head };
    });
    witnessed = sealed?.checkpoint ?? witnessed;
    return sealed?.backlog ?? false;
  }

  return startLoop("sealer", pauseMs, log, async () => {
    try {
      const backlog = await round();
      if (alarmed) log.warn("the ledger agrees with its last checkpoint again");
      alarmed = undefined;
      return backlog;
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      if (alarmed?.fault === error.kind && performance.now() - alarmed.at < alarmMs) return false;
      alarmed = { fault: error.kind, at: performance.now() };
      log.error(
        { fault: error.message },
        "refusing to sign: the ledger contradicts its last checkpoint; run `consentd audit verify`",
      );
      return false;
    }
  });
}
