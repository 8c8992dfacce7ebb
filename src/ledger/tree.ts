import type { EntityManager } from "@mikro-orm/postgresql";
import { cut, Fault, missing } from "./fault.ts";
import {
  computeRoot,
  consistencySpans,
  extend,
  type Frontier,
  hashBytes,
  isConsistent,
  listSubtrees,
  type Span,
  type Subtree,
  type TreeHead,
} from "./merkle.ts";

// The tree as it is stored: subtrees of a tile or more. Anything smaller is recomputed from its entries.

export const tileLevel = 8;
export const tileLeaves = 2 ** tileLevel;
/** How many leaves to take at once. Joining them holds the event loop for a few milliseconds. */
export const leavesPerRead = 2048;

export interface StoredNode extends Subtree {
  hash: Buffer;
}

/** The leaf hashes of a span. PostgreSQL hashes them, so 32 bytes an entry cross the wire, in one value. */
export async function readLeafHashes(em: EntityManager, [start, end]: Span): Promise<Buffer[]> {
  const [{ hashes }] = await em.execute<[{ hashes: Buffer | null }]>(
    `select string_agg(hash, ''::bytea) hashes from (
       select sha256(decode('00', 'hex') || convert_to(ledger_leaf(e), 'UTF8')) hash
       from ledger e where position > ? and position <= ? order by position) leaves`,
    [start, end],
  );
  if ((hashes?.length ?? 0) !== (end - start) * hashBytes) throw await gapIn(em, [start, end]);
  return Array.from({ length: end - start }, (_, i) => (hashes as Buffer).subarray(i * hashBytes, (i + 1) * hashBytes));
}

async function gapIn(em: EntityManager, [start, end]: Span): Promise<Fault> {
  const [gap] = await em.execute<{ first: number; next: number | null }[]>(
    `select p::float8 as first, (select min(position) from ledger where position > p)::float8 as next
     from generate_series(?::bigint, ?::bigint) p where not exists (select from ledger where position = p)
     order by p limit 1`,
    [start + 1, end],
  );
  return missing(gap?.first ?? start + 1, gap?.next ? gap.next - 1 : end);
}

export function badNode({ level, index }: Subtree, problem: string): Fault {
  const [first, last] = [index * 2 ** level + 1, (index + 1) * 2 ** level];
  return new Fault("BAD_TREE", first, last, `the stored hash of entries ${first} to ${last} ${problem}`);
}

const formatKey = ({ level, index }: Subtree): string => `(${level},${index})`;

/** The hashes of complete subtrees, in the order asked. */
export async function readSubtrees(em: EntityManager, subtrees: Subtree[]): Promise<Buffer[]> {
  const known = new Map<string, Buffer>();
  const stored = subtrees.filter(({ level }) => level >= tileLevel);
  if (stored.length > 0) {
    const rows = await em.execute<StoredNode[]>(
      `select level, index::float8, hash from ledger_nodes where (level, index) in (values ${stored.map(formatKey)})`,
    );
    for (const row of rows) known.set(formatKey(row), row.hash);
  }

  const tiles = new Map<number, number>();
  for (const { level, index } of subtrees.filter(({ level }) => level < tileLevel)) {
    const start = index * 2 ** level;
    const tile = start - (start % tileLeaves);
    tiles.set(tile, Math.max(tiles.get(tile) ?? 0, start + 2 ** level));
  }
  for (const span of tiles) {
    const tile: Frontier = { size: 0, hashes: [] };
    for (const leaf of await readLeafHashes(em, span)) {
      known.set(formatKey({ level: 0, index: span[0] + tile.size }), leaf);
      extend(tile, leaf, ({ level, index }, hash) => {
        if (level < tileLevel) known.set(formatKey({ level, index: span[0] / 2 ** level + index }), hash);
      });
    }
  }

  return subtrees.map((subtree) => {
    const hash = known.get(formatKey(subtree));
    if (hash?.length !== hashBytes) throw badNode(subtree, "is missing");
    return hash;
  });
}

/** The hashes of nodes of a sealed tree, such as those of a proof. */
export async function readSpans(em: EntityManager, spans: Span[]): Promise<Buffer[]> {
  const parts = spans.map(listSubtrees);
  const hashes = await readSubtrees(em, parts.flat());
  return parts.map(({ length }) => computeRoot(hashes.splice(0, length)));
}

export async function readFrontier(em: EntityManager, size: number): Promise<Frontier> {
  return { size, hashes: await readSubtrees(em, listSubtrees([0, size])) };
}

/** Throws unless the stored tree proves that one checkpoint only adds to another. */
export async function checkExtends(em: EntityManager, older: TreeHead, newer: TreeHead): Promise<void> {
  if (newer.size < older.size) throw cut(newer.size, older.size);
  if (isConsistent(older, newer, await readSpans(em, consistencySpans(older.size, [0, newer.size])))) return;
  const message = `the ledger does not lead from the checkpoint at ${older.size} to the one at ${newer.size}`;
  throw new Fault("ALTERED", 1, newer.size, message);
}

export async function storeNodes(em: EntityManager, nodes: StoredNode[]): Promise<void> {
  if (nodes.length === 0) return;
  const added = await em.execute<Subtree[]>(
    `insert into ledger_nodes (level, index, hash) values ${nodes.map(() => "(?, ?, decode(?, 'hex'))")}
     on conflict do nothing returning level, index::float8`,
    nodes.flatMap(({ level, index, hash }) => [level, index, hash.toString("hex")]),
  );
  // Nodes are committed with their checkpoint, so one that is there already has outlived it.
  const keys = new Set(added.map(formatKey));
  const stray = nodes.find((node) => !keys.has(formatKey(node)));
  if (stray) throw badNode(stray, "belongs to a checkpoint that has been removed");
}
