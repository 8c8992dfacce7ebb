import {
  badCheckpoint,
  type Checkpoint,
  entriesPerCheckpoint,
  fingerprintBytes,
  type OpenCheckpoint,
  type Seal,
} from "./checkpoint.ts";
import { cut, Fault, missing } from "./fault.ts";
import { computeRoot, extend, type Frontier, leafHash, type Subtree } from "./merkle.ts";

/** Takes a ledger in order, in constant memory. Each method throws a Fault at the first thing that is wrong. */
export interface Verifier {
  /** How many entries it has taken. */
  size(): number;
  addLeaf(leaf: string): void;
  /** For a caller that has seen to the order of entries itself. */
  addHash(hash: Buffer, onSubtree?: (subtree: Subtree, hash: Buffer) => void): void;
  /** Checks a checkpoint that comes straight after the last entry that it covers. */
  addSeal(seal: Seal): Promise<void>;
  finish(): void;
}

/**
 * Checks entries against `target`, which must cover them all, and against checkpoints that were `kept` from earlier.
 * The caller has checked the signatures of those. Seals along the way only narrow down where a fault is.
 */
export function createVerifier(
  open: OpenCheckpoint,
  target: Checkpoint,
  kept: Checkpoint[] = [],
  tree: Frontier = { size: 0, hashes: [] },
): Verifier {
  const start = tree.size;
  const recent = new Uint16Array(entriesPerCheckpoint);
  const due = [...kept, target].sort((a, b) => a.size - b.size);
  /** The size of the last checkpoint that matched, and of the last kept one. */
  let matched = 0;
  let matchedKept = 0;
  /** The size of a seal that came before its entries. */
  let awaited = 0;

  function matches(checkpoint: Checkpoint): boolean {
    if (checkpoint.ledgerId !== target.ledgerId) throw badCheckpoint(checkpoint.size, "belongs to another ledger");
    return computeRoot(tree.hashes).equals(checkpoint.root);
  }

  function altered(first: number, last: number, against: string): Fault {
    const what = first === last ? `entry ${first} was` : `one or more of entries ${first} to ${last} were`;
    return new Fault("ALTERED", first, last, `${what} altered: the root differs from ${against} at ${tree.size}`);
  }

  /** The span of entries since the last match whose hashes do not begin as they did when they were sealed. */
  function suspects(fingerprints: Buffer): [first: number, last: number] {
    const before = tree.size - Math.floor(fingerprints.length / fingerprintBytes);
    const differing: number[] = [];
    for (let i = Math.max(before, start, matched, tree.size - recent.length); i < tree.size; i++) {
      if (fingerprints.readUInt16BE((i - before) * fingerprintBytes) !== recent[i % recent.length])
        differing.push(i + 1);
    }
    return [differing[0] ?? matched + 1, differing.at(-1) ?? tree.size];
  }

  /** Left until the next entry, so that a seal of the same size, which can say more, speaks first. */
  function checkDue(): void {
    while (due[0]?.size === tree.size) {
      const checkpoint = due.shift() as Checkpoint;
      const isKept = checkpoint !== target;
      if (!matches(checkpoint)) {
        // Seals that match where a kept checkpoint does not were signed anew, so they vouch for nothing.
        if (isKept) throw altered(matchedKept + 1, tree.size, "the kept checkpoint");
        throw altered(matched < tree.size ? matched + 1 : 1, tree.size, "the checkpoint");
      }
      if (isKept) matchedKept = tree.size;
    }
  }

  const addHash: Verifier["addHash"] = (hash, onSubtree) => {
    checkDue();
    if (awaited > 0) throw badCheckpoint(awaited, `is out of place, after entry ${tree.size}`);
    if (tree.size === target.size) {
      const next = tree.size + 1;
      throw new Fault("UNSEALED", next, next, `the checkpoint covers ${tree.size} entries, but more follow`);
    }
    recent[tree.size % recent.length] = hash.readUInt16BE();
    extend(tree, hash, onSubtree);
  };

  return {
    size: () => tree.size,
    addHash,
    addLeaf(leaf) {
      const expected = tree.size + 1;
      const position = Number(/^\{"position":"(\d{1,15})"/.exec(leaf)?.[1]);
      if (position > expected) throw missing(expected, position - 1);
      if (position !== expected) {
        const found = Number.isNaN(position) ? "something that is not an entry" : `entry ${position}`;
        throw new Fault("MISSING", expected, expected, `${found} stands where entry ${expected} belongs`);
      }
      addHash(leafHash(leaf));
    },
    async addSeal(seal) {
      const checkpoint = await open(seal);
      if (checkpoint.size > tree.size) {
        // Entries are missing. The next one, or the end, will say how many.
        awaited = checkpoint.size;
        return;
      }
      if (checkpoint.size < tree.size)
        throw badCheckpoint(checkpoint.size, `is out of place, after entry ${tree.size}`);
      if (!matches(checkpoint)) throw altered(...suspects(Buffer.from(seal.fingerprints)), "the checkpoint");
      matched = tree.size;
    },
    finish() {
      checkDue();
      const beyond = due.at(-1);
      if (beyond && beyond.ledgerId !== target.ledgerId) {
        throw badCheckpoint(beyond.size, "belongs to another ledger");
      }
      if (beyond || awaited > 0) throw cut(tree.size, Math.max(beyond?.size ?? 0, awaited));
    },
  };
}
