import { createBatcher } from "../common/batcher.ts";
import type { Logger } from "../common/log.ts";
import { startLoop } from "../common/loop.ts";
import { createTurns } from "../common/turns.ts";
import type { Database } from "../store/database.ts";
import { createBacklog } from "./backlog.ts";
import { type Mark, readMarks, readStretch, type Stretch, stretchEvents, type TailEvent } from "./stretches.ts";

/** Follows the ledger's events. Readers pull at their own pace, so a slow one holds nothing but its position. */
export interface Tail {
  /** Reads up to the head as it is now, and returns it. */
  catchUp(): Promise<Mark>;
  /** Undefined if the ledger has no such position. */
  markAt(position: number): Promise<Mark | undefined>;
  /** What follows a position. `through` stays there if nothing does. */
  after(position: number): Promise<Stretch>;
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
const origin: Mark = { position: 0, pin: "", time: 0 };

export async function startTail(database: Database, log: Logger, onRewind: () => void): Promise<Tail> {
  const listeners = new Set<() => void>();
  let generation = 0;
  /** Holds every event after `recentFrom`, up to `head`. */
  let recent: TailEvent[] = [];
  let head = (await readStretch(database.hot, 0, 0)).head;
  let recentFrom = head.position;
  let backlog = createBacklog(database.backlog);

  async function advance(): Promise<boolean> {
    const next = await readStretch(database.hot, head.position);
    const rewound = next.startPin !== head.pin;
    if (rewound) {
      log.error({ position: head.position }, "the ledger is not the one this node was following; was it restored?");
      [head, recent, recentFrom] = [next.head, [], next.head.position];
      backlog = createBacklog(database.backlog);
      generation++;
      onRewind();
    } else {
      head = next.through;
      recent.push(...next.events);
      recentFrom = recent.splice(0, recent.length - recentEvents).at(-1)?.mark.position ?? recentFrom;
    }
    if (rewound || next.events.length > 0) for (const listener of listeners) listener();
    return head.position < next.head.position;
  }

  const catchUp = createBatcher<void, Mark>(async (callers) => {
    while (await advance());
    return callers.map(() => head);
  }, Infinity);
  const polling = startLoop("ledger tail", pollMs, log, () => catchUp());
  const markAt = createBatcher((positions: number[]) => readMarks(database.backlog, positions));
  const takeTurn = createTurns();

  function recentAfter(position: number): Stretch {
    const first = recent.findLastIndex((event) => event.mark.position <= position) + 1;
    const events = recent.slice(first, first + stretchEvents);
    return { events, through: events[stretchEvents - 1]?.mark ?? head };
  }

  async function oldAfter(position: number): Promise<Stretch> {
    const old = await backlog(position);
    // A reader that got ahead of this node's head would be sent back to it next time, and hear events twice.
    const through = old.through.position < head.position ? old.through : head;
    const events = old.events.filter(({ mark }) => mark.position > position && mark.position <= through.position);
    // No events tells a reader that it has caught up, but a stretch that was kept may end at an earlier head.
    const endsEarly = events.length === 0 && position < through.position && through !== head;
    return endsEarly ? oldAfter(through.position) : { events, through };
  }

  return {
    catchUp,
    markAt: async (position) => (position === 0 ? origin : markAt(position)),
    async after(position) {
      const stretch = position < recentFrom ? await oldAfter(position) : recentAfter(position);
      if (stretch.events.length > fewEvents) await takeTurn();
      return stretch;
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
