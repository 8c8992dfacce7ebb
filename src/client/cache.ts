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
import { checkBehalf, checkNotEmpty } from "./behalf.ts";
import { createEvictor } from "./evictor.ts";
import { createLedgerClock } from "./ledger-clock.ts";
import { type CacheOptions, resolveSettings } from "./options.ts";
import type { OwnWrites } from "./own-writes.ts";
import { createReporter } from "./reporter.ts";
import { createStopwatch } from "./time.ts";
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

const mostAttempts = 4;

function toCacheKey(request: CheckAccessRequest): string {
  const { subject, resourceType, operation, purpose, requestedMask, clientId, accessToken } = request;
  return JSON.stringify([subject, resourceType, operation, purpose, requestedMask?.paths, clientId, accessToken]);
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

  function cached(key: string, minPosition: bigint): Access | undefined {
    const allow = watcher.isCurrent() ? allows.get(key) : undefined;
    if (!allow || !isNewEnough(allow, minPosition)) return undefined;
    const now = clock.now();
    return now < allow.end && reporter.admit(allow.access, now) ? allow.access : undefined;
  }

  async function ask(key: string, request: CheckAccessRequest, signal: AbortSignal | undefined): Promise<Access> {
    for (let attempt = 0; attempt < mostAttempts; attempt++) {
      const wasOvertaken = evictor.follow();
      const writesBefore = writes.count();
      const { access } = freeze(await consent.checkAccess(request, { signal, timeoutMs }));
      if (!access) throw new ConnectError("the reply holds no decision", Code.Internal);
      writes.noteDecision(writesBefore, access.position);
      // Only an allow names its subject, so no event could evict anything else.
      if (access.decision !== Decision.ALLOW) return access;

      const isCurrent = watcher.isCurrent();
      const end = Math.min(clock.now() + maxAgeMs, access.expireTime ? timestampMs(access.expireTime) : Infinity);
      const { subjectId, tokenId } = access;
      const allow: Allow = {
        access,
        subjectId,
        clientId: access.clientId || request.clientId,
        tokenId,
        end,
        writesBefore,
      };
      // The application has been told to evict already, so it must not be handed this either.
      if (wasOvertaken(allow)) continue;
      // A subject's own reads cannot be reported.
      if (isCurrent && access.reason !== Reason.SELF) allows.set(key, allow);
      return access;
    }
    throw new ConnectError("a change made each answer stale before it arrived; retry", Code.Aborted);
  }

  return {
    async check(check, { signal } = {}) {
      if (closed.aborted) throw closedError();
      checkBehalf(ConsentService.method.checkAccess, check);
      checkNotEmpty(CheckAccessRequestSchema, check);
      const request = create(CheckAccessRequestSchema, check);
      const key = toCacheKey(request);
      const access = cached(key, request.minPosition);
      counts[access ? "hits" : "misses"]++;
      // A copy, or a caller that reuses its request could have one question's answer filed under another.
      return access ?? ask(key, clone(CheckAccessRequestSchema, request), signal);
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
      closing.abort();
      closure = reporter.close().finally(onClosed);
      for (const settle of waiting) settle(closedError());
      evictor.evictAll("closed");
      return closure;
    },
  };
}
