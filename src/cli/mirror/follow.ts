import { setImmediate as nextTurn } from "node:timers/promises";
import { ConnectError } from "@connectrpc/connect";
import type { WatchEventsResponse } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { EventTypeSchema } from "../../../gen/consentd/v1/event_pb.ts";
import { reasonOf } from "../../client/errors.ts";
import { backoffMs, sleep } from "../../client/time.ts";
import { toMs } from "../../common/time.ts";
import { formatEnum } from "../operator/format.ts";
import { printNote } from "../operator/output.ts";
import { toChanges } from "./changes.ts";
import { formatInterruption, isTransient } from "./failures.ts";
import { createRechecker, type Rechecker } from "./recheck.ts";
import type { Source } from "./source.ts";
import type { Tables } from "./tables.ts";

export interface Following {
  source: Source;
  tables: Tables;
  refreshMs: number | undefined;
  /** The mirror has caught up, and the views hold its rows. */
  onCurrent(): void;
}

const eventsPerCommit = 5000;
/** The two clocks are compared this often, and sooner if the mirror seems late: one of them may have been changed. */
const clockLifeMs = 60_000;
const doubtfulLagMs = 3000;
/** The most that two clocks drift apart in that time, and the millisecond that the server rounds off. */
const driftMs = clockLifeMs / 1000 + 1;
const idleMs = 2000;

/** Stores how far the ledger's clock is ahead of the database's, erring high. Returns the ledger's present position. */
async function compareClocks({ source, tables }: Following, signal: AbortSignal): Promise<bigint> {
  const before = await tables.readClock();
  // Only a stream that starts from now opens with the present time.
  for await (const { time, position } of source.watch(undefined, signal)) {
    if (!time) break;
    await tables.setClockOffset(toMs(time) - before + driftMs);
    return position;
  }
  throw new ConnectError("the stream gave no time");
}

/** Messages that arrive together become one, so that a burst of events does not wait for a commit each. */
async function* gather(stream: AsyncGenerator<WatchEventsResponse>): AsyncGenerator<WatchEventsResponse> {
  for (let next = stream.next(); ; ) {
    let gathered: WatchEventsResponse | undefined;
    for (let step = await next; ; ) {
      if (step.done && !gathered) return;
      if (step.done) break;
      gathered = { ...step.value, events: [...(gathered?.events ?? []), ...step.value.events] };
      next = stream.next();
      // A failure is thrown in its turn, after the events that came before it.
      const ready = await Promise.race([next.catch(() => undefined), nextTurn(undefined)]);
      if (!ready || gathered.events.length >= eventsPerCommit) break;
      step = ready;
    }
    if (gathered) yield gathered;
  }
}

/** Looks for those who gained access with no event. Its pages may be older than an event, so they only make pending. */
async function refreshIfDue(following: Following, rechecker: Rechecker, signal: AbortSignal): Promise<void> {
  const { source, tables, refreshMs } = following;
  if (refreshMs === undefined || (await tables.readClock()) - (await tables.readRefreshTime()) < refreshMs) return;
  for await (const { rows } of source.list([], signal)) {
    await tables.compare(rows);
    rechecker.wake();
  }
  await tables.finishRefresh();
}

/** Runs a step until the signal. A call to the server that fails here does not hold up the events. */
async function repeat(signal: AbortSignal, pauseMs: number, step: () => Promise<void>): Promise<undefined> {
  for (let failures = 0; !signal.aborted; ) {
    try {
      await step();
      failures = 0;
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof ConnectError && isTransient(error))) throw error;
      if (failures === 0) printNote(formatInterruption(error));
      await sleep(backoffMs(failures++), signal);
    }
    if (pauseMs > 0) await sleep(pauseMs, signal);
  }
}

/** Keeps loaded tables up to date over one stream. Returns why they must be loaded again, if the stream ends for that. */
export async function follow(following: Following, resumeToken: string): Promise<string | undefined> {
  const { source, tables } = following;
  const ending = new AbortController();
  const { signal } = ending;
  const parties = await source.loadParties();
  const present = await compareClocks(following, signal);
  const rechecker = createRechecker(source, tables, signal);
  let comparedAt = performance.now();
  let lagMs = 0;

  async function applyEvents(): Promise<string | undefined> {
    try {
      for await (const message of gather(source.watch(resumeToken, signal))) {
        const changes = toChanges(message.events, parties);
        if ("reloadFor" in changes) return `an event: ${formatEnum(EventTypeSchema, changes.reloadFor.type)}`;
        // Empty views stay so until they can open without anyone who left during the load or the outage.
        const hasCaughtUp = message.position >= present;
        rechecker.discard([...changes.narrowed, ...changes.widened]);
        lagMs = (await tables.apply(changes, message.resumeToken, hasCaughtUp ? toMs(message.time) : undefined)) ?? 0;
        rechecker.wake();
        if (hasCaughtUp && lagMs < doubtfulLagMs) following.onCurrent();
      }
      return undefined;
    } catch (error) {
      if (reasonOf(error) === "POSITION_UNKNOWN") return "a ledger that was restored or replaced";
      throw error;
    }
  }

  const tasks = [
    applyEvents(),
    repeat(signal, 0, rechecker.run),
    repeat(signal, idleMs, () => refreshIfDue(following, rechecker, signal)),
    repeat(signal, idleMs, async () => {
      if (lagMs < doubtfulLagMs && performance.now() - comparedAt < clockLifeMs - idleMs) return;
      await compareClocks(following, signal);
      comparedAt = performance.now();
    }),
  ];
  try {
    const reloadFor = await Promise.race(tasks);
    if (reloadFor) await tables.suspend();
    return reloadFor;
  } finally {
    ending.abort();
    await Promise.allSettled(tasks);
  }
}
