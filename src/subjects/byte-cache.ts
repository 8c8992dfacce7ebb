/**
 * A cache of byte strings outside the JavaScript heap, where a million entries cost the garbage collector nothing.
 * Entries are written round a ring, so the oldest are overwritten first and memory is touched only as it fills.
 */
export interface ByteCache {
  /** Where the values are. A place in it holds only until the next `add`. */
  bytes: Buffer;
  /** The place of a key's value, or -1. */
  find(key: string): number;
  /** Makes room for a key's new value, and returns the place to write it at; -1 if it is too large to keep. */
  add(key: string, length: number): number;
  delete(key: string): void;
  clear(): void;
}

/** A key may take any slot of its bucket. */
const bucketSlots = 8;
const keyLengthBytes = 2;

/** FNV-1a, with a seed so that keys cannot be chosen to crowd one bucket, and a last mix for the low bits. */
function hashKey(key: string, seed: number): number {
  let hash = seed;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 0;
}

export function createByteCache(capacity: number, buckets: number): ByteCache {
  const bytes = Buffer.alloc(capacity);
  const seed = (Math.random() * 2 ** 32) | 0;
  // A slot holds how many bytes had ever been written before its entry. That tells an overwritten entry from a live
  // one without looking at its bytes, which by then may be the middle of somebody's key.
  const slots = new Float64Array(buckets * bucketSlots);
  const tags = new Uint8Array(slots.length);
  let written = 2 * capacity;

  const isLive = (slot: number): boolean => (slots[slot] as number) >= written - capacity;
  const firstSlot = (hash: number): number => (hash % buckets) * bucketSlots;
  const keyEnd = (entry: number): number => entry + keyLengthBytes + bytes.readUInt16LE(entry);
  const entryIn = (slot: number): number => (slots[slot] as number) % capacity;

  function findSlot(key: string, hash: number): number {
    const first = firstSlot(hash);
    for (let slot = first; slot < first + bucketSlots; slot++) {
      if (tags[slot] !== hash >>> 24 || !isLive(slot)) continue;
      const entry = entryIn(slot);
      if (bytes.toString("utf8", entry + keyLengthBytes, keyEnd(entry)) === key) return slot;
    }
    return -1;
  }

  function oldestSlot(hash: number): number {
    const first = firstSlot(hash);
    let oldest = first;
    for (let slot = first + 1; slot < first + bucketSlots; slot++) {
      if ((slots[slot] as number) < (slots[oldest] as number)) oldest = slot;
    }
    return oldest;
  }

  function forget(key: string, hash: number): void {
    const slot = findSlot(key, hash);
    if (slot >= 0) slots[slot] = 0;
  }

  return {
    bytes,
    find(key) {
      const slot = findSlot(key, hashKey(key, seed));
      return slot < 0 ? -1 : keyEnd(entryIn(slot));
    },
    add(key, length) {
      const hash = hashKey(key, seed);
      forget(key, hash);
      const keyBytes = Buffer.byteLength(key);
      const size = keyLengthBytes + keyBytes + length;
      if (size > capacity / 4 || keyBytes > 0xffff || !key.isWellFormed()) return -1;
      const left = capacity - (written % capacity);
      if (size > left) written += left;

      const slot = oldestSlot(hash);
      slots[slot] = written;
      tags[slot] = hash >>> 24;
      written += size;
      const keyStart = bytes.writeUInt16LE(keyBytes, entryIn(slot));
      return keyStart + bytes.write(key, keyStart);
    },
    delete: (key) => forget(key, hashKey(key, seed)),
    clear() {
      written += 2 * capacity - (written % capacity);
    },
  };
}
