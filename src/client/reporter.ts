import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { type Client, Code, ConnectError } from "@connectrpc/connect";
import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import type { AuditService } from "../../gen/consentd/v1/audit_service_pb.ts";
import { type ReportAccessRequest, ReportAccessRequestSchema } from "../../gen/consentd/v1/report_pb.ts";
import { backoffMs } from "./time.ts";

export interface Reporting {
  audit: Client<typeof AuditService>;
  stopwatch(): number;
  intervalMs: number;
  timeoutMs: number;
  /** The ledger does not have some of the allows that uses were served from. */
  onRejected(): void;
  onError(error: unknown): void;
}

export interface Reporter {
  /** Notes a use at the ledger's `time`. False if it could not be reported, and so must not be served. */
  admit(access: Access, time: number): boolean;
  /** Reports every use that has been admitted so far. */
  flush(): Promise<void>;
  /** Flushes for the last time. */
  close(): Promise<void>;
  unreported(): number;
}

interface Tally {
  count: number;
  first: number;
  last: number;
}

const batchSize = 1000;
const mostWaiting = 10 * batchSize;
const mostCounted = 2 ** 32 - 1;

/** `crypto.randomUUID` is missing from pages that are not served securely. */
const newRequestId = (): string => crypto.getRandomValues(new Uint32Array(4)).join("-");

export function createReporter(reporting: Reporting): Reporter {
  const { audit, stopwatch, intervalMs, timeoutMs, onError } = reporting;
  const tallies = new Map<Access, Tally>();
  let talliedSince = Infinity;
  /** A batch never changes once it is made, so that sending it again takes effect once. */
  const batches: { request: ReportAccessRequest; since: number }[] = [];
  let unreported = 0;
  let failures = 0;
  let closed = false;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let sending: Promise<void> | undefined;

  function makeBatches(): void {
    const uses = Array.from(tallies, ([access, { count, first, last }]) => ({
      decisionPosition: access.position,
      subjectId: access.subjectId,
      count,
      firstTime: timestampFromMs(Math.floor(first)),
      lastTime: timestampFromMs(Math.floor(last)),
    }));
    while (uses.length > 0) {
      const request = create(ReportAccessRequestSchema, { uses: uses.splice(0, batchSize), requestId: newRequestId() });
      batches.push({ request, since: talliedSince });
    }
    tallies.clear();
    talliedSince = Infinity;
  }

  async function send(): Promise<void> {
    makeBatches();
    for (let batch = batches[0]; batch; batch = batches[0]) {
      const { rejectedIndexes } = await audit.reportAccess(batch.request, { timeoutMs });
      batches.shift();
      for (const { count } of batch.request.uses) unreported -= count;
      if (rejectedIndexes.length > 0) {
        reporting.onRejected();
        const problem = `the ledger lacks ${rejectedIndexes.length} of the allows that were served; was it restored?`;
        onError(new ConnectError(problem, Code.DataLoss));
      }
    }
  }

  function schedule(): void {
    clearTimeout(timer);
    timer = undefined;
    if (closed || sending || unreported === 0) return;
    const due = tallies.size >= batchSize ? 0 : talliedSince + intervalMs - stopwatch();
    timer = setTimeout(() => startSending().catch(onError), failures > 0 ? backoffMs(failures) : Math.max(due, 0));
  }

  function startSending(): Promise<void> {
    clearTimeout(timer);
    sending ??= send()
      .then(
        () => {
          failures = 0;
        },
        (error) => {
          failures++;
          throw error;
        },
      )
      .finally(() => {
        sending = undefined;
        schedule();
      });
    return sending;
  }

  async function flush(): Promise<void> {
    // A report that is under way leaves out the uses since it began.
    await sending?.catch(() => {});
    await startSending();
  }

  return {
    admit(access, time) {
      const oldest = batches[0]?.since ?? talliedSince;
      if (closed || failures > 0 || stopwatch() - oldest > intervalMs + timeoutMs) return false;
      const tally = tallies.get(access);
      if (tally ? tally.count >= mostCounted : tallies.size >= mostWaiting) return false;
      unreported++;
      if (tally) {
        tally.count++;
        tally.last = Math.max(tally.last, time);
        return true;
      }
      tallies.set(access, { count: 1, first: time, last: time });
      if (tallies.size === 1) talliedSince = stopwatch();
      if (tallies.size === 1 || tallies.size === batchSize) schedule();
      return true;
    },
    flush,
    close() {
      closed = true;
      clearTimeout(timer);
      return flush();
    },
    unreported: () => unreported,
  };
}
