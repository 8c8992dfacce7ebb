import type { Event } from "../../gen/consentd/v1/event_pb.ts";
import { type Allow, type Allows, ends } from "./allows.ts";
import { guarded } from "./errors.ts";
import { type Eviction, toEviction } from "./evictions.ts";
import type { CacheOptions, EvictAllCause } from "./options.ts";

/** Carries evictions to the cache, to replies that are still on their way, and then to the application. */
export interface Evictor {
  handle(events: Event[]): void;
  /** With a position, decisions after it are sound even if their replies are under way. */
  evictAll(cause: EvictAllCause, position?: bigint): void;
  /** Call before asking. The result tells whether anything since then has ended the reply. */
  follow(): (allow: Allow) => boolean;
  /** The application's `onError`, made safe to call. */
  onError(error: unknown): void;
}

/** A chain that only checks in flight hold on to, so it takes no memory once they are answered. */
interface Link {
  next?: Link & { eviction: Eviction | "everything"; position: bigint | undefined };
}

export function createEvictor(allows: Allows, ownClientId: string | undefined, options: CacheOptions): Evictor {
  const { onEvent, onEvict, onEvictAll, onError: report = (error) => console.warn(`consentd: ${error}`) } = options;
  let last: Link = {};

  function onError(error: unknown): void {
    guarded(
      () => report(error),
      () => {},
    );
  }

  function evict(eviction: Eviction | "everything", position: bigint | undefined): void {
    if (eviction === "everything") allows.clear();
    else allows.evict(eviction);
    last.next = { eviction, position };
    last = last.next;
  }

  return {
    onError,
    handle(events) {
      const found = events.map((event) => ({ event, eviction: toEviction(event, ownClientId) }));
      // All of them first, because a callback may check again.
      for (const { event, eviction } of found) if (eviction) evict(eviction, event.position);
      for (const { event, eviction } of found) {
        if (eviction === "everything") guarded(() => onEvictAll?.("event"), onError);
        else if (eviction) guarded(() => onEvict?.(eviction), onError);
        guarded(() => onEvent?.(event), onError);
      }
    },
    evictAll(cause, position) {
      // Silence ends no decision: the stream will resume where it was, and the server's own answers stand.
      if (cause === "stale" || cause === "closed") allows.clear();
      else evict("everything", position);
      guarded(() => onEvictAll?.(cause), onError);
    },
    follow() {
      const start = last;
      return (allow) => {
        for (let link = start.next; link; link = link.next) {
          const isLater = link.position === undefined || link.position >= allow.access.position;
          if (isLater && (link.eviction === "everything" || ends(link.eviction, allow))) return true;
        }
        return false;
      };
    },
  };
}
