import { createBatcher } from "../common/batcher.ts";
import type { Logger } from "../common/log.ts";
import { startLoop } from "../common/loop.ts";
import type { Database } from "../store/database.ts";
import { createBacklog } from "./backlog.ts";
import {
  type Cursor,
  type EventPage,
  eventsPerPage,
  readCursors,
  readEventPage,
  type TailEvent,
} from "./event-pages.ts";
import { createTurns } from "./turns.ts";

/** Follows the ledger's events. Readers pull at their own pace, so a slow one holds nothing but its position. */
export interface Tail {
  /** Reads up to the head as it is now, and returns it. */
  catchUp(): Promise<Cursor>;
  /** Undefined if the ledger has no such position. */
  findCursor(position: number): Promise<Cursor | undefined>;
  /** What follows a position. `through` stays there if nothing does. */
  after(position: number): Promise<EventPage>;
  /** Says that an event was committed, which saves waiting for the next poll. */
  wake(): void;
  /** Calls the listener whenever there are new events. Returns a function that ends that. */
  subscribe(listener: () => void): () => void;
  /** Rises when the ledger turns out not to be the one that was being followed, as after a restore. */
  generation(): number;
  stop(): Promise<void>;
}

const pollMs = 250;
const recentEvents = 5000;
/** A reader with more than this to pass on waits its turn: a thousand at once would hold up every call. */
const fewEvents = 20;
const origin: Cursor = { position: 0, pin: "", time: 0 };

export async function startTail(database: Database, log: Logger, onRewind: () => void): Promise<Tail> {
  const listeners = new Set<() => void>();
  let generation = 0;
  /** Holds every event after `recentFrom`, up to `head`. */
  let recent: TailEvent[] = [];
  let head = (await readEventPage(database.hot, 0, 0)).head;
  let recentFrom = head.position;
  let backlog = createBacklog(database.backlog, () => head);

  async function advance(): Promise<boolean> {
    const next = await readEventPage(database.hot, head.position);
    const rewound = next.startPin !== head.pin;
    if (rewound) {
      log.error({ position: head.position }, "the ledger is not the one this node was following; was it restored?");
      [head, recent, recentFrom] = [next.head, [], next.head.position];
      backlog = createBacklog(database.backlog, () => head);
      generation++;
      onRewind();
    } else {
      head = next.through;
      recent.push(...next.events);
      recentFrom = recent.splice(0, recent.length - recentEvents).at(-1)?.cursor.position ?? recentFrom;
    }
    if (rewound || next.events.length > 0) for (const listener of listeners) listener();
    return head.position < next.head.position;
  }

  const catchUp = createBatcher<void, Cursor>(async (callers) => {
    while (await advance());
    return callers.map(() => head);
  }, Infinity);
  const polling = startLoop("ledger tail", pollMs, log, () => catchUp());
  const findCursor = createBatcher((positions: number[]) => readCursors(database.backlog, positions));
  const takeTurn = createTurns();

  function recentAfter(position: number): EventPage {
    const first = recent.findLastIndex((event) => event.cursor.position <= position) + 1;
    const events = recent.slice(first, first + eventsPerPage);
    return { events, through: events[eventsPerPage - 1]?.cursor ?? head };
  }

  async function oldAfter(position: number): Promise<EventPage> {
    const old = await backlog(position);
    // The head itself, once it is reached, since its time is later than a kept page's.
    const through = old.through.position < head.position ? old.through : head;
    const events = old.events.filter(({ cursor }) => cursor.position > position && cursor.position <= through.position);
    // No events tells a reader that it has caught up, but a page that was kept may end at an earlier head.
    const endsEarly = events.length === 0 && position < through.position && through !== head;
    return endsEarly ? oldAfter(through.position) : { events, through };
  }

  return {
    catchUp,
    findCursor: async (position) => (position === 0 ? origin : findCursor(position)),
    async after(position) {
      const page = position < recentFrom ? await oldAfter(position) : recentAfter(position);
      if (page.events.length > fewEvents) await takeTurn();
      return page;
    },
    wake() {
      catchUp().catch(() => {}); // The poll reports failures.
    },
    subscribe(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    generation: () => generation,
    stop: polling.stop,
  };
}
