import { hash } from "node:crypto";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { toMs } from "../common/time.ts";
import type { Prepared } from "../store/database.ts";
import { parseEntry } from "./entries.ts";

/** A place in the ledger. */
export interface Cursor {
  position: number;
  /** A hash of the entry there, by which another history is told apart from this one. */
  pin: string;
  /** Nothing committed before this instant lies beyond the cursor. */
  time: number;
}

export interface TailEvent {
  entry: Entry;
  cursor: Cursor;
}

/** Every event after some position, up to and including `through`. */
export interface EventPage {
  events: TailEvent[];
  through: Cursor;
}

/** The most events in a page. */
export const eventsPerPage = 500;

function toPin(leaf: string | null): string {
  return leaf === null ? "" : hash("sha256", leaf, "base64url").slice(0, 16);
}

function parseEvent(leaf: string): TailEvent {
  const entry = parseEntry(leaf);
  return { entry, cursor: { position: Number(entry.position), pin: toPin(leaf), time: toMs(entry.time) ?? 0 } };
}

// One statement, so one snapshot: the head is never ahead of the events that come with it.
const pageSql = `
  select head.position::float8, epoch_ms(greatest(head.time, date_trunc('milliseconds', statement_timestamp()))),
    (select ledger_leaf(e) from ledger e where position = head.position),
    (select ledger_leaf(e) from ledger e where position = $1),
    (select json_agg(leaf order by position) from (
      select position, ledger_leaf(e) leaf from ledger e
      where position > $1 and event_type is not null order by position limit $2) page)
  from ledger_head head`;
type Row = [head: number, time: number, headLeaf: string | null, startLeaf: string | null, leaves: string[] | null];

/** The events after a position, with the ledger's head and the pin of the entry at that position. */
export async function readEventPage(
  query: Prepared,
  after: number,
  limit: number = eventsPerPage,
): Promise<EventPage & { head: Cursor; startPin: string }> {
  const [row] = await query<Row>("event page", pageSql, [after, limit]);
  const [position, time, headLeaf, startLeaf, leaves] = row as Row;
  const events = (leaves ?? []).map(parseEvent);
  const head = { position, time, pin: toPin(headLeaf) };
  return { events, head, startPin: toPin(startLeaf), through: events[limit - 1]?.cursor ?? head };
}

const cursorsSql = "select ledger_leaf(e) from ledger e where position = any ($1::bigint[])";

/** A cursor for each position, in order: undefined where the ledger has no entry. */
export async function readCursors(query: Prepared, positions: number[]): Promise<(Cursor | undefined)[]> {
  const rows = await query<[leaf: string]>("cursors", cursorsSql, [positions]);
  const cursors = new Map(rows.map(([leaf]) => parseEvent(leaf)).map(({ cursor }) => [cursor.position, cursor]));
  return positions.map((position) => cursors.get(position));
}
