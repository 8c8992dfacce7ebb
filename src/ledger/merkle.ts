import { hash } from "node:crypto";

// The Merkle tree of RFC 9162, 2.1, with SHA-256. Sizes pass 32 bits, so there are no bitwise operators here.

/** Leaves from `start` up to but not including `end`, counted from 0. */
export type Span = [start: number, end: number];

/** The complete subtree of 2^level leaves that is the index-th of its level. */
export interface Subtree {
  level: number;
  index: number;
}

/** All that is needed to extend a tree: the hashes of its complete subtrees, largest first. */
export interface Frontier {
  size: number;
  hashes: Buffer[];
}

export const hashBytes = 32;
const pair = Buffer.alloc(1 + 2 * hashBytes, 1);

export function leafHash(leaf: string): Buffer {
  return hash("sha256", `\0${leaf}`, "buffer");
}

function nodeHash(left: Uint8Array, right: Uint8Array): Buffer {
  pair.set(left, 1);
  pair.set(right, 1 + hashBytes);
  // By way of a string, which takes half as long as giving each hash memory of its own.
  return Buffer.from(hash("sha256", pair, "binary"), "binary");
}

/** Adds a leaf's hash, and reports each subtree that it completes. */
export function extend(tree: Frontier, leaf: Buffer, onSubtree?: (subtree: Subtree, hash: Buffer) => void): void {
  let top = leaf;
  for (let level = 1, count = ++tree.size; count % 2 === 0; level++) {
    count /= 2;
    top = nodeHash(tree.hashes.pop() as Buffer, top);
    onSubtree?.({ level, index: count - 1 }, top);
  }
  tree.hashes.push(top);
}

/** The hash of a span, from those of its `listSubtrees`. */
export function computeRoot(hashes: Buffer[]): Buffer {
  return hashes.length === 0
    ? hash("sha256", "", "buffer")
    : hashes.reduceRight((right, left) => nodeHash(left, right));
}

/** The level of the largest complete subtree that fits in so many leaves. */
function levelWithin(leaves: number): number {
  return leaves.toString(2).length - 1;
}

/** The complete subtrees that make up a node of some tree, largest first. */
export function listSubtrees([start, end]: Span): Subtree[] {
  if (start === end) return [];
  const level = levelWithin(end - start);
  return [{ level, index: start / 2 ** level }, ...listSubtrees([start + 2 ** level, end])];
}

function findSplit([start, end]: Span): number {
  return start + 2 ** levelWithin(end - start - 1);
}

/** The nodes of an inclusion proof (2.1.3.1). */
export function inclusionSpans(index: number, [start, end]: Span): Span[] {
  if (end - start === 1) return [];
  const split = findSplit([start, end]);
  return index < split
    ? [...inclusionSpans(index, [start, split]), [split, end]]
    : [...inclusionSpans(index, [split, end]), [start, split]];
}

/** The nodes of a consistency proof (2.1.4.1). */
export function consistencySpans(first: number, [start, end]: Span): Span[] {
  if (first === end) return start === 0 ? [] : [[start, end]];
  const split = findSplit([start, end]);
  return first <= split
    ? [...consistencySpans(first, [start, split]), [split, end]]
    : [...consistencySpans(first, [split, end]), [start, split]];
}

export interface TreeHead {
  size: number;
  root: Buffer;
}

/** Whether a consistency proof leads to both roots. */
export function isConsistent(older: TreeHead, newer: TreeHead, proof: Buffer[]): boolean {
  if (older.size > newer.size) return false;
  const spans = consistencySpans(older.size, [0, newer.size]);
  if (proof.length !== spans.length) return false;
  // The proof leaves out the older root when that is itself a node of the newer tree.
  const skip = spans[0]?.[1] === older.size ? 1 : 0;
  let oldRoot = skip ? (proof[0] as Buffer) : older.root;
  let newRoot = oldRoot;
  for (let i = skip; i < spans.length; i++) {
    const sibling = proof[i] as Buffer;
    const onLeft = (spans[i] as Span)[0] < older.size;
    if (onLeft) oldRoot = nodeHash(sibling, oldRoot);
    newRoot = onLeft ? nodeHash(sibling, newRoot) : nodeHash(newRoot, sibling);
  }
  return oldRoot.equals(older.root) && newRoot.equals(newer.root);
}
