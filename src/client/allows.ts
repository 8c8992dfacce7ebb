import { LRUCache } from "lru-cache";
import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import type { Eviction } from "./evictions.ts";

type Ids = Omit<Eviction, "event">;

/** An answer, and the ids by which an event would end it. */
export interface Allow extends Ids {
  access: Access;
  /** The ledger's time from which it is not served. */
  end: number;
  /** How many of the client's own writes had ended when it was asked for. */
  writesBefore: number;
}

/** Cached allows, the least recently used making room. */
export interface Allows {
  get(key: string): Allow | undefined;
  set(key: string, allow: Allow): void;
  evict(eviction: Eviction): void;
  clear(): void;
  size(): number;
}

/** The groups that an allow is in, or those that an eviction empties. They meet where the eviction ends the allow. */
function listGroups({ subjectId, clientId, tokenId }: Ids): string[] {
  return [
    ...(subjectId ? [`subject ${subjectId}`] : []),
    ...(clientId ? [`client ${clientId}`] : []),
    ...(tokenId ? [`token ${tokenId}`] : []),
  ];
}

export function ends(eviction: Eviction, allow: Allow): boolean {
  const ended = listGroups(eviction);
  return listGroups(allow).some((group) => ended.includes(group));
}

export function createAllows(maxEntries: number): Allows {
  const groups = new Map<string, Set<string>>();
  const allows = new LRUCache<string, Allow>({
    // Unlike `max`, this reserves no memory in advance.
    maxSize: maxEntries,
    sizeCalculation: () => 1,
    dispose(allow, key) {
      for (const group of listGroups(allow)) {
        const keys = groups.get(group);
        keys?.delete(key);
        if (keys?.size === 0) groups.delete(group);
      }
    },
  });

  return {
    get: (key) => allows.get(key),
    set(key, allow) {
      allows.set(key, allow);
      for (const group of listGroups(allow)) groups.set(group, (groups.get(group) ?? new Set<string>()).add(key));
    },
    evict(eviction) {
      for (const group of listGroups(eviction)) for (const key of groups.get(group) ?? []) allows.delete(key);
    },
    clear: () => allows.clear(),
    size: () => allows.size,
  };
}
