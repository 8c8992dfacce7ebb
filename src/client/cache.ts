import { clone, create, type MessageInitShape } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import { type Access, Decision, Reason } from "../../gen/consentd/v1/access_pb.ts";
import type { AuditService } from "../../gen/consentd/v1/audit_service_pb.ts";
import {
  type CheckAccessRequest,
  CheckAccessRequestSchema,
  ConsentService,
} from "../../gen/consentd/v1/consent_service_pb.ts";
import { type Allow, createAllows } from "./allows.ts";
import { batchLimit, createBatcher } from "./batcher.ts";
import { checkBehalf, checkNotEmpty } from "./behalf.ts";
import { createEvictor } from "./evictor.ts";
import { createLedgerClock } from "./ledger-clock.ts";
import { type CacheOptions, resolveSettings } from "./options.ts";
import type { OwnWrites } from "./own-writes.ts";
import { createReporter } from "./reporter.ts";
import { createStopwatch, unlessAborted } from "./time.ts";
import { startWatcher } from "./watcher.ts";

export type Check = MessageInitShape<typeof CheckAccessRequestSchema>;

export interface CacheStats {
  entries: number;
  hits: number;
  misses: number;
  /** Cached uses that the ledger has not yet acknowledged. */
  unreported: number;
}

export interface DecisionCache {
  /**
   * CheckAccess, answered from the cache when that is safe. The answer takes account of this client's own writes, and
   * of the ledger up to `minPosition`. It rejects if there is no answer. The result is frozen.
   */
  check(check: Check, options?: { signal?: AbortSignal }): Promise<Access>;
  /**
   * `check` for any number of checks, with the results in their order. A check that is at fault has an error in its
   * place, and so has one that changes keep making stale (ABORTED). It rejects if consentd gives no answer.
   * An allow that an event ends while other checks are waiting is not returned: that check is asked again.
   * If a reply is too large for the transport, each half of the batch is asked again, and so is recorded again.
   * A `signal` cancels only the checks that it was given with.
   */
  checkMany(checks: readonly Check[], options?: { signal?: AbortSignal }): Promise<(Access | ConnectError)[]>;
  /** Whether the stream is within its bound now. Serve from a cache of your own only while it is. */
  isCurrent(): boolean;
  /** Waits until the stream is current, for at most `timeoutMs`. Checks work before that, but are not cached. */
  ready(): Promise<void>;
  /** Reports cached uses now. */
  flush(): Promise<void>;
  stats(): CacheStats;
  /** Ends the stream and reports the last uses. If it rejects they are unreported, and `flush` can try again. */
  close(): Promise<void>;
}

interface Owner {
  consent: Client<typeof ConsentService>;
  audit: Client<typeof AuditService>;
  clientId: string | undefined;
  writes: OwnWrites;
  onClosed(): void;
}

/** One check on its way to an answer. */
interface Item {
  request: CheckAccessRequest;
  key: string;
  /** What the server said when it was last asked, or the allow that was served from the cache. */
  result?: Access | ConnectError;
  /** Set once the server has been asked. Whether an eviction has since ended its answer. */
  isOvertaken?: () => boolean;
}

const mostAttempts = 4;
const staleError = (): ConnectError =>
  new ConnectError("a change made each answer stale before it arrived; retry", Code.Aborted);
const never = (): boolean => false;

function toCacheKey(request: CheckAccessRequest): string {
  const { subject, resourceType, operation, purpose, requestedMask, clientId, accessToken } = request;
  return JSON.stringify([subject, resourceType, operation, purpose, requestedMask?.paths, clientId, accessToken]);
}

function parseCheck(check: Check): Item {
  checkBehalf(ConsentService.method.checkAccess, check);
  checkNotEmpty(CheckAccessRequestSchema, check);
  const request = create(CheckAccessRequestSchema, check);
  return { request, key: toCacheKey(request) };
}

/** Before any wait, or a caller that reuses its request could have one question's answer filed under another. */
function copy({ request, key }: Item): Item {
  try {
    return { request: clone(CheckAccessRequestSchema, request), key };
  } catch (error) {
    // Cloning refuses a value of the wrong type, which would keep a whole batch from being encoded.
    throw ConnectError.from(error, Code.InvalidArgument);
  }
}

function freeze<T>(value: T): T {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return value;
  for (const child of Object.values(value)) freeze(child);
  return Object.freeze(value);
}

export function openCache({ consent, audit, clientId, writes, onClosed }: Owner, options: CacheOptions): DecisionCache {
  const { maxEntries, maxAgeMs, maxLagMs, reportIntervalMs: intervalMs, timeoutMs } = resolveSettings(options);
  const closing = new AbortController();
  const closed = closing.signal;
  const closedError = (): ConnectError => new ConnectError("the cache is closed", Code.Canceled);
  const stopwatch = createStopwatch();
  const clock = createLedgerClock(stopwatch);
  const allows = createAllows(maxEntries);
  const evictor = createEvictor(allows, clientId, options);
  const batcher = createBatcher(consent, timeoutMs);
  const counts = { hits: 0, misses: 0 };
  const waiting = new Set<(error?: Error) => void>();
  let lastError: unknown;
  let closure: Promise<void> | undefined;

  const { onError } = evictor;
  const onRewound = (): void => evictor.evictAll("rewound");
  const reporter = createReporter({ audit, stopwatch, intervalMs, timeoutMs, onError, onRejected: onRewound });
  const watcher = startWatcher({
    consent,
    clock,
    stopwatch,
    maxLagMs,
    closed,
    onRewound,
    onStart: (position) => evictor.evictAll("started", position),
    onEvents: evictor.handle,
    onStale: () => evictor.evictAll("stale"),
    onCurrent() {
      for (const settle of waiting) settle();
    },
    onError(error) {
      lastError = error;
      onError(error);
    },
  });

  /** An allow holds at its own position, and then as far as the stream has come without ending it. */
  function isNewEnough({ access, writesBefore }: Allow, minPosition: bigint): boolean {
    const suffices = (position: bigint): boolean => position >= minPosition && writes.areSeen(writesBefore, position);
    // What is no position at all goes to the server, to be refused there.
    return minPosition >= 0n && (suffices(access.position) || suffices(watcher.position()));
  }

  function findAllow({ key, request }: Item): Allow | undefined {
    const allow = watcher.isCurrent() ? allows.get(key) : undefined;
    return allow && isNewEnough(allow, request.minPosition) && clock.now() < allow.end ? allow : undefined;
  }

  /** A cached allow, noted as used. */
  function serve(item: Item): Access | undefined {
    const allow = findAllow(item);
    return allow && reporter.admit(allow.access, Math.min(clock.now(), allow.end)) ? allow.access : undefined;
  }

  async function ask(item: Item, signal: AbortSignal | undefined): Promise<void> {
    if (!item.isOvertaken) counts.misses++;
    const wasOvertaken = evictor.follow();
    const writesBefore = writes.count();
    const access = await batcher.ask(item.request, signal);
    item.result = access;
    item.isOvertaken = never;
    if (access instanceof ConnectError) return;
    freeze(access);
    writes.noteDecision(writesBefore, access.position);
    // Only an allow names its subject, so no event could evict anything else.
    if (access.decision !== Decision.ALLOW) return;

    const isCurrent = watcher.isCurrent();
    const end = Math.min(clock.now() + maxAgeMs, access.expireTime ? timestampMs(access.expireTime) : Infinity);
    const { subjectId, tokenId } = access;
    const clientId = access.clientId || item.request.clientId;
    const allow: Allow = { access, subjectId, clientId, tokenId, end, writesBefore };
    item.isOvertaken = () => wasOvertaken(allow);
    // A subject's own reads cannot be reported.
    if (isCurrent && access.reason !== Reason.SELF && !wasOvertaken(allow)) allows.set(item.key, allow);
  }

  /** A batch at a time, so that a long list does not overload the server. */
  async function askAll(items: Item[], signal: AbortSignal | undefined): Promise<void> {
    for (let start = 0; start < items.length; start += batchLimit) {
      if (closed.aborted) throw closedError();
      const asked = items.slice(start, start + batchLimit).map((item) => ask(item, signal));
      await unlessAborted(Promise.all(asked), signal);
    }
  }

  /**
   * Gives each item a result that holds at the moment when all have one. So the cache is read after the last wait, and
   * an answer that the application has been told to evict meanwhile is asked for again.
   */
  async function answerAll(items: Item[], signal: AbortSignal | undefined): Promise<void> {
    for (let attempt = 0; ; attempt++) {
      const isLast = attempt === mostAttempts;
      const open = items.filter(({ isOvertaken }) => !isOvertaken || isOvertaken());
      let missing = open.filter((item) => item.isOvertaken || !findAllow(item));
      if (missing.length === 0 || isLast) {
        for (const item of open) item.result = serve(item);
        missing = open.filter(({ result }) => !result);
      }
      if (missing.length === 0 || isLast) {
        counts.hits += items.filter(({ result, isOvertaken }) => result && !isOvertaken).length;
        for (const item of missing) item.result = staleError();
        return;
      }
      await askAll(missing, signal);
    }
  }

  return {
    async check(check, { signal } = {}) {
      if (closed.aborted) throw closedError();
      const parsed = parseCheck(check);
      const hit = serve(parsed);
      if (hit) {
        counts.hits++;
        return hit;
      }
      const item = copy(parsed);
      await answerAll([item], signal);
      if (item.result instanceof ConnectError) throw item.result;
      return item.result as Access;
    },
    async checkMany(checks, { signal } = {}) {
      if (closed.aborted) throw closedError();
      if (!Array.isArray(checks)) throw new TypeError("checks: must be an array");
      const items = Array.from(checks, (check: Check) => {
        try {
          return copy(parseCheck(check));
        } catch (error) {
          return ConnectError.from(error, Code.InvalidArgument);
        }
      });
      const wellFormed = items.filter((item): item is Item => !(item instanceof ConnectError));
      await answerAll(wellFormed, signal);
      return items.map((item) => (item instanceof ConnectError ? item : (item.result as Access | ConnectError)));
    },
    isCurrent: watcher.isCurrent,
    ready: () =>
      new Promise((resolve, reject) => {
        if (closed.aborted) return reject(closedError());
        if (watcher.isCurrent()) return resolve();
        const timer = setTimeout(() => {
          const why = lastError ? `: ${ConnectError.from(lastError).rawMessage}` : "";
          settle(new ConnectError(`the stream is not current${why}`, Code.Unavailable, {}, [], lastError));
        }, timeoutMs);
        function settle(error?: Error): void {
          clearTimeout(timer);
          waiting.delete(settle);
          if (error) reject(error);
          else resolve();
        }
        waiting.add(settle);
      }),
    flush: reporter.flush,
    stats: () => ({ entries: allows.size(), ...counts, unreported: reporter.unreported() }),
    close() {
      if (closure) return closure;
      batcher.flush();
      closing.abort();
      closure = reporter.close().finally(onClosed);
      for (const settle of waiting) settle(closedError());
      evictor.evictAll("closed");
      return closure;
    },
  };
}
