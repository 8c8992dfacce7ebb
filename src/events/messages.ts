import { create } from "@bufbuild/protobuf";
import { LRUCache } from "lru-cache";
import { type WatchEventsResponse, WatchEventsResponseSchema } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { toTimestamp } from "../common/time.ts";
import type { Caller } from "../core/caller.ts";
import type { Cursor } from "../ledger/event-pages.ts";
import { toEvent } from "./audience.ts";
import { formatResumeToken } from "./resume.ts";

/** The key names a message whole: the pin says which ledger, and `toEvent` sees only the caller's kind. */
const recent = new LRUCache<string, WatchEventsResponse>({
  maxSize: 5000,
  sizeCalculation: ({ events }) => 1 + events.length,
});

/** Streams that are told the same get one and the same message, which the gRPC listener then encodes only once. */
export function toMessage(caller: Caller, cursor: Cursor, entries: Entry[] = []): WatchEventsResponse {
  const key = `${caller.kind} ${cursor.position} ${cursor.pin} ${cursor.time} ${entries.map(({ position }) => position)}`;
  let message = recent.get(key);
  if (!message) {
    message = create(WatchEventsResponseSchema, {
      position: BigInt(cursor.position),
      resumeToken: formatResumeToken(cursor),
      time: toTimestamp(cursor.time),
      events: entries.map((entry) => toEvent(caller, entry)),
    });
    recent.set(key, message);
  }
  return message;
}
