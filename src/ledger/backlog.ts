import { LRUCache } from "lru-cache";
import type { Prepared } from "../store/database.ts";
import { type Cursor, type EventPage, eventsPerPage, readEventPage } from "./event-pages.ts";

// Readers that are behind share their database reads. A node loads 500 old events at a time, and caches up to 20,000
// for a minute. These readers pause about every 2 ms so that checks can run.

const keptPages = 40;
const keptMs = 60_000;

function cutAt(page: EventPage, end: Cursor): EventPage {
  if (page.through.position <= end.position) return page;
  return { events: page.events.filter(({ cursor }) => cursor.position <= end.position), through: end };
}

/**
 * Old events, for readers that are behind. They share what is read, and there is one read at a time however many they
 * are. The function returned gives the page in which a position lies, so it may start with earlier events.
 */
export function createBacklog(query: Prepared, getHead: () => Cursor): (position: number) => Promise<EventPage> {
  /** By the position that each follows. */
  const kept = new LRUCache<number, EventPage>({ max: keptPages, ttl: keptMs, ttlAutopurge: true });
  let reading: Promise<EventPage> | undefined;

  async function read(position: number): Promise<EventPage> {
    // From a round position, so that it also serves readers a little further back. It still passes this one.
    const from = position - (position % eventsPerPage);
    // The tail notices the loss of only what it has read, so nothing beyond its head may be kept.
    const head = getHead();
    try {
      const page = cutAt(await readEventPage(query, from), head);
      kept.set(from, page);
      return page;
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
