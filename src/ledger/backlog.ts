import { LRUCache } from "lru-cache";
import type { Prepared } from "../store/database.ts";
import { readStretch, type Stretch, stretchEvents } from "./stretches.ts";

const keptStretches = 40;
const keptMs = 60_000;

/**
 * Old events, for readers that are behind. They share what is read, and there is one read at a time however many they
 * are. The function returned gives the stretch in which a position lies, so it may start with earlier events.
 */
export function createBacklog(query: Prepared): (position: number) => Promise<Stretch> {
  /** By the position that each follows. */
  const kept = new LRUCache<number, Stretch>({ max: keptStretches, ttl: keptMs, ttlAutopurge: true });
  let reading: Promise<Stretch> | undefined;

  async function read(position: number): Promise<Stretch> {
    // From a round position, so that it also serves readers a little further back. It still passes this one.
    const from = position - (position % stretchEvents);
    try {
      const stretch = await readStretch(query, from);
      kept.set(from, stretch);
      return stretch;
    } finally {
      reading = undefined;
    }
  }

  return async (position) => {
    for (;;) {
      const found = kept.find(({ through }, from) => from <= position && position < through.position);
      if (found) return found;
      if (!reading) break;
      // A failure is shared too: in an outage, each would otherwise wait out the timeouts of all before it.
      await reading;
    }
    reading = read(position);
    return reading;
  };
}
