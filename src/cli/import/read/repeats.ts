import { hash } from "node:crypto";

export interface Repeats {
  /** In the first pass, for every row. */
  see(key: string): void;
  /** In the second: the line that had this key first, if another did. */
  earlier(key: string, line: number): number | undefined;
}

const filterBits = 2 ** 27;

/** Finds repeated keys exactly, without keeping every key: a Bloom filter of fixed size picks those worth keeping. */
export function findRepeats(): Repeats {
  const filter = new Uint8Array(filterBits / 8);
  const suspects = new Map<string, number | undefined>();
  return {
    see(key) {
      const digest = hash("sha256", key, "buffer");
      let seen = true;
      for (let offset = 0; offset < 24; offset += 4) {
        const bit = digest.readUInt32LE(offset) % filterBits;
        const [byte, mask] = [filter[bit >>> 3] as number, 1 << (bit & 7)];
        seen &&= (byte & mask) !== 0;
        filter[bit >>> 3] = byte | mask;
      }
      if (seen) suspects.set(key, undefined);
    },
    earlier(key, line) {
      if (!suspects.has(key)) return undefined;
      const first = suspects.get(key) ?? line;
      suspects.set(key, first);
      return first === line ? undefined : first;
    },
  };
}
