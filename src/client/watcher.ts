import { timestampMs } from "@bufbuild/protobuf/wkt";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import type { ConsentService, WatchEventsResponse } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { Event } from "../../gen/consentd/v1/event_pb.ts";
import { reasonOf } from "./errors.ts";
import type { LedgerClock } from "./ledger-clock.ts";
import { backoffMs, sleep } from "./time.ts";

// The ledger's clock is estimated from a new stream's first message plus the time since that stream was requested. This
// is repeated every minute, because messages on an old stream may be delayed.

export interface Watching {
  consent: Client<typeof ConsentService>;
  clock: LedgerClock;
  stopwatch(): number;
  maxLagMs: number;
  closed: AbortSignal;
  /** The stream has begun at this position, and says nothing of what came before. */
  onStart(position: bigint): void;
  onEvents(events: Event[]): void;
  /** The stream has stopped being current. */
  onStale(): void;
  /** The ledger is not the one that was being followed. */
  onRewound(): void;
  onCurrent(): void;
  onError(error: unknown): void;
}

export interface Watcher {
  /** Reads the clocks each time, since the timers of a process that was frozen fire after its next call. */
  isCurrent(): boolean;
  /** Every event up to this position has been handled. */
  position(): bigint;
}

/** Twice the longest gap that the server leaves between heartbeats. */
const silenceMs = 10_000;
/** The clock errs late by a thousandth and misses small steps of the server's, so it is set again this often. */
const clockLifeMs = 60_000;
/** A stream that lasts this long has ended a run of failures. The clock is set no more often, either. */
const settledMs = 2000;

const timeOf = ({ time }: WatchEventsResponse): number => (time ? timestampMs(time) : -Infinity);

/** Follows WatchEvents until closed, and knows whether it has heard everything but the last `maxLagMs`. */
export function startWatcher(watching: Watching): Watcher {
  const { consent, clock, stopwatch, maxLagMs, closed, onError } = watching;
  let resumeToken: string | undefined;
  /** Every event from before this time has been handled. */
  let through = -Infinity;
  let position = 0n;
  let current = false;
  let settingClock = false;
  let staleTimer: ReturnType<typeof setTimeout> | undefined;
  const lag = (): number => clock.now() - through;

  function isCurrent(): boolean {
    if (current && lag() > maxLagMs) {
      current = false;
      watching.onStale();
    }
    return current && !closed.aborted;
  }

  /** Tells the application that the stream is stale even if it asks nothing. */
  function keepWatch(): void {
    clearTimeout(staleTimer);
    if (isCurrent()) staleTimer = setTimeout(keepWatch, maxLagMs - lag() + 1);
  }

  /** One connection's messages. It fails if it falls silent, as one does whose far end has vanished. */
  async function* open(resumeToken: string | undefined): AsyncGenerator<WatchEventsResponse> {
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const giveUp = (): void => ending.abort(new ConnectError("the stream fell silent", Code.DeadlineExceeded));
    let timer = setTimeout(giveUp, silenceMs);
    closed.addEventListener("abort", end);
    try {
      const request = resumeToken ? { start: { case: "resumeToken" as const, value: resumeToken } } : {};
      // A timeout of 0 overrides any default that the transport has.
      for await (const message of consent.watchEvents(request, { signal: ending.signal, timeoutMs: 0 })) {
        if (closed.aborted) return;
        clearTimeout(timer);
        timer = setTimeout(giveUp, silenceMs);
        yield message;
      }
    } finally {
      clearTimeout(timer);
      closed.removeEventListener("abort", end);
      end();
    }
  }

  /** Only a stream that starts from now opens with the present time. Any other message may have been long delayed. */
  async function setClock(): Promise<void> {
    settingClock = true;
    try {
      const askedAt = stopwatch();
      for await (const message of open(undefined)) {
        if (message.time) clock.set(timeOf(message), askedAt);
        return judge();
      }
    } catch (error) {
      if (!closed.aborted) onError(error);
    } finally {
      settingClock = false;
    }
  }

  function judge(): void {
    if (!current && lag() <= maxLagMs) {
      current = true;
      watching.onCurrent();
    }
    keepWatch();
  }

  async function follow(onOpen: () => void): Promise<void> {
    const askedAt = stopwatch();
    for await (const message of open(resumeToken)) {
      onOpen();
      if (resumeToken === undefined) {
        if (message.time) clock.set(timeOf(message), askedAt);
        watching.onStart(message.position);
      }
      if (message.events.length > 0) watching.onEvents(message.events);
      ({ resumeToken, position } = message);
      through = Math.max(through, timeOf(message));
      if (closed.aborted) return;
      // A stream that seems late, or early, may only be measured against a clock that was badly set.
      const isDoubted = lag() < 0 || lag() > maxLagMs / 10;
      clock.passed(through);
      if (!settingClock && clock.age() > (isDoubted ? settledMs : clockLifeMs)) void setClock();
      judge();
    }
  }

  function recover(error: unknown, hadOpened: boolean): void {
    const reason = reasonOf(error);
    const { code } = ConnectError.from(error);
    if (reason === "POSITION_UNKNOWN" || reason === "INVALID_FIELD") {
      [resumeToken, through, current] = [undefined, -Infinity, false];
      watching.onRewound();
    } else if (!hadOpened && (code === Code.Unauthenticated || code === Code.PermissionDenied)) {
      // The client has lost its rights, and so will never hear the event that says so.
      through = -Infinity;
      isCurrent();
    }
    // A stream ends with its token, which is routine.
    if (!hadOpened || reason !== "INVALID_TOKEN") onError(error);
  }

  async function run(): Promise<void> {
    for (let failures = 0; !closed.aborted; failures++) {
      let openedAt: number | undefined;
      try {
        await follow(() => {
          openedAt ??= stopwatch();
        });
      } catch (error) {
        if (!closed.aborted) recover(error, openedAt !== undefined);
      }
      if (stopwatch() - (openedAt ?? Infinity) > settledMs) failures = 0;
      await sleep(backoffMs(failures), closed);
    }
  }

  closed.addEventListener("abort", () => clearTimeout(staleTimer));
  void run();
  return { isCurrent, position: () => position };
}
