import type { WatchEventsRequest, WatchEventsResponse } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { Entry } from "../../gen/consentd/v1/entry_pb.ts";
import { limits } from "../common/limits.ts";
import type { Call } from "../core/call.ts";
import { type Caller, isClient, toCallerKey } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import { admitStream } from "../core/open-streams.ts";
import type { Tail } from "../ledger/tail.ts";
import { concerns } from "./audience.ts";
import { toMessage } from "./messages.ts";
import { findStart, positionUnknown } from "./resume.ts";

const heartbeatMs = 2000;

/** Whether an entry may have changed who the caller is, or what it may hear. */
function touches(caller: Caller, { target }: Entry): boolean {
  if (target?.type === "token") return target.id === caller.credential?.id;
  if (target?.type === "client") return target.id === caller.credential?.clientId;
  return target?.type === "organization" && isClient(caller) && target.id === caller.client.organizationId;
}

/** Lets a stream sleep until there are events. One that came while it was awake ends the next sleep at once. */
function createAlarm(tail: Tail, signal: AbortSignal): { sleep(ms: number): Promise<void>; close(): void } {
  let rung = false;
  let wake: (() => void) | undefined;
  function ring(): void {
    rung = true;
    wake?.();
  }
  const unsubscribe = tail.subscribe(ring);
  signal.addEventListener("abort", ring);
  return {
    async sleep(ms) {
      let timer: NodeJS.Timeout | undefined;
      if (!rung) {
        await new Promise<void>((resolve) => {
          wake = resolve;
          timer = setTimeout(resolve, Math.max(1, ms));
        });
      }
      clearTimeout(timer);
      rung = false;
    },
    close() {
      unsubscribe();
      signal.removeEventListener("abort", ring);
    },
  };
}

/**
 * The stream. It pulls from the tail only as fast as its reader takes messages, so a slow reader costs one message
 * of memory. The caller is checked again at each event that touches it, and when its token ends.
 */
export async function* watchEvents(
  core: Core,
  opened: Call,
  request: WatchEventsRequest,
  signal: AbortSignal,
): AsyncGenerator<WatchEventsResponse> {
  const { tail } = core;
  const leave = admitStream(core, {
    key: toCallerKey(opened.caller),
    limit: limits.streamsPerClient,
    message: `a client may have ${limits.streamsPerClient} streams open on one node; close some`,
  });
  const alarm = createAlarm(tail, signal);
  const progress = { position: Infinity };
  core.stats.watchers.add(progress);
  try {
    let cursor = await findStart(tail, request);
    const generation = tail.generation();
    // A revocation between the first check and the starting point would otherwise never be seen.
    let call = await opened.renew();
    yield toMessage(call.caller, cursor);

    for (let heartbeatDue = performance.now() + heartbeatMs; !signal.aborted; ) {
      progress.position = cursor.position;
      const { events, through } = await tail.after(cursor.position);
      if (tail.generation() !== generation) throw positionUnknown("resume_token");
      const { caller, catalog } = call;
      if (through.time >= (caller.credential?.end ?? Infinity)) call = await call.renew();

      // Stopping at a change to the caller keeps the catalogue new enough for every event that it judges.
      const turn = events.findIndex(({ entry }) => touches(caller, entry));
      const taken = turn < 0 ? events : events.slice(0, turn + 1);
      cursor = events[turn]?.cursor ?? through;
      const mine = taken.map(({ entry }) => entry).filter((entry) => concerns(catalog, caller, entry));
      if (mine.length > 0) yield toMessage(caller, cursor, mine);
      if (turn >= 0) call = await call.renew();
      if (performance.now() >= heartbeatDue) {
        yield toMessage(caller, cursor);
        heartbeatDue = performance.now() + heartbeatMs;
      }
      if (events.length === 0) await alarm.sleep(heartbeatDue - performance.now());
    }
  } finally {
    core.stats.watchers.delete(progress);
    alarm.close();
    leave();
  }
}
