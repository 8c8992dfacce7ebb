import { hash } from "node:crypto";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { createBatcher } from "../common/batcher.ts";
import type { Logger } from "../common/log.ts";
import { startLoop } from "../common/loop.ts";
import { toMs } from "../common/time.ts";
import type { Database } from "../store/database.ts";
import { parseEntry } from "./entries.ts";

/** A place in the ledger. */
export interface Mark {
  position: number;
  /** A hash of the entry there, by which another history is told apart from this one. */
  pin: string;
  /** Nothing committed before this instant lies beyond the mark. */
  time: number;
}

export interface TailEvent {
  entry: Entry;
  mark: Mark;
}

/** Every event after some position, up to and including `through`. */
export interface Stretch {
  events: TailEvent[];
  through: Mark;
}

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
const stretchEvents = 500;
const recentEvents = 5000;
const origin: Mark = { position: 0, pin: "", time: 0 };

function pinOf(leaf: string | null): string {
  return leaf === null ? "" : hash("sha256", leaf, "base64url").slice(0, 16);
}

function eventOf(leaf: string): TailEvent {
  const entry = parseEntry(leaf);
  return { entry, mark: { position: Number(entry.position), pin: pinOf(leaf), time: toMs(entry.time) ?? 0 } };
}

// One statement, so one snapshot: the head is never ahead of the events that come with it.
const readSql = `
  select head.position::float8, epoch_ms(greatest(head.time, date_trunc('milliseconds', statement_timestamp()))),
    (select ledger_leaf(e) from ledger e where position = head.position),
    (select ledger_leaf(e) from ledger e where position = $1),
    (select json_agg(leaf order by position) from (
      select position, ledger_leaf(e) leaf from ledger e
      where position > $1 and event_type is not null order by position limit $2) page)
  from ledger_head head`;
type ReadRow = [head: number, time: number, headLeaf: string | null, startLeaf: string | null, leaves: string[] | null];

export async function startTail(database: Database, log: Logger, onRewind: () => void): Promise<Tail> {
  const listeners = new Set<() => void>();
  let generation = 0;
  /** Holds every event after `recentFrom`, up to `head`. */
  let recent: TailEvent[] = [];
  let head = (await read(0, 0)).head;
  let recentFrom = head.position;

  async function read(after: number, limit: number): Promise<Stretch & { head: Mark; startLeaf: string | null }> {
    const [row] = await database.hot<ReadRow>("tail", readSql, [after, limit]);
    const [position, time, headLeaf, startLeaf, leaves] = row as ReadRow;
    const events = (leaves ?? []).map(eventOf);
    const head = { position, time, pin: pinOf(headLeaf) };
    return { events, head, startLeaf, through: events[limit - 1]?.mark ?? head };
  }

  async function advance(): Promise<boolean> {
    const next = await read(head.position, stretchEvents);
    const rewound = pinOf(next.startLeaf) !== head.pin;
    if (rewound) {
      log.error({ position: head.position }, "the ledger is not the one this node was following; was it restored?");
      [head, recent, recentFrom] = [next.head, [], next.head.position];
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

  return {
    catchUp,
    async markAt(position) {
      if (position === 0) return origin;
      const { startLeaf } = await read(position, 0);
      return startLeaf === null ? undefined : eventOf(startLeaf).mark;
    },
    async after(position) {
      if (position < recentFrom) {
        // A reader that got ahead of this node's head would be sent back to it next time, and hear events twice.
        const bound = head;
        const { events, through } = await read(position, stretchEvents);
        if (through.position < bound.position) return { events, through };
        return { events: events.filter(({ mark }) => mark.position <= bound.position), through: bound };
      }
      const first = recent.findLastIndex((event) => event.mark.position <= position) + 1;
      const events = recent.slice(first, first + stretchEvents);
      return { events, through: events[stretchEvents - 1]?.mark ?? head };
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
