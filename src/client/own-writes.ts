import type { DescMethod } from "@bufbuild/protobuf";
import type { Transport } from "@connectrpc/connect";

/** The changes that one client has made, which its caches must take account of before the stream tells of them. */
export interface OwnWrites {
  /** How many have ended, well or badly. */
  count(): number;
  /** Notes the end of one. It has no position if it failed, or if its reply gave none. */
  noteWrite(position: bigint | undefined): void;
  /** Notes a decision that was asked for after `writesBefore` writes, and so lies beyond them in the ledger. */
  noteDecision(writesBefore: number, position: bigint): void;
  /** Whether a decision that was asked for after `writesBefore` writes, and holds at `position`, has seen them all. */
  areSeen(writesBefore: number, position: bigint): boolean;
}

export function createOwnWrites(): OwnWrites {
  let count = 0;
  /** No write lies beyond this position. Undefined from a write without one until the next decision. */
  let bound: bigint | undefined = 0n;
  return {
    count: () => count,
    noteWrite(position) {
      count++;
      if (!position) bound = undefined;
      else if (bound !== undefined && position > bound) bound = position;
    },
    noteDecision(writesBefore, position) {
      // It lies below a known bound only if the ledger was restored, when that bound means nothing.
      if (writesBefore === count && (bound === undefined || position < bound)) bound = position;
    },
    areSeen: (writesBefore, position) => writesBefore === count || (bound !== undefined && position >= bound),
  };
}

const reads = /^(Batch)?(Check|Count|Draft|Explain|Get|List|Replay|Search)[A-Z]/;
/** These write, but nothing that a decision rests on. */
const harmless = /^(ReportAccess|(Create|Update|Delete)Record)$/;

/** Any method that is not known to be harmless counts, so a new one can cost a cache miss but never a stale allow. */
function mayChangeAccess({ name }: DescMethod): boolean {
  return !reads.test(name) && !harmless.test(name);
}

/** A transport that notes each write before its caller hears of the result. Streams only read. */
export function trackWrites(transport: Transport, writes: OwnWrites): Transport {
  return {
    stream: (...call) => transport.stream(...call),
    async unary(method, ...rest) {
      if (!mayChangeAccess(method)) return transport.unary(method, ...rest);
      let position: bigint | undefined;
      try {
        const response = await transport.unary(method, ...rest);
        ({ position } = response.message as { position?: bigint });
        return response;
      } finally {
        // A call that failed may have taken effect, with only its reply lost.
        writes.noteWrite(position);
      }
    },
  };
}
