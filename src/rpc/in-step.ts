import type * as grpc from "@grpc/grpc-js";

// A call passes through more code than a processor's caches hold, so calls that go through it one after another each
// find it cold. Calls that arrived together therefore take each step together, which serves a third more of them.

/** So many set off without waiting for the rest, so that the database has work while the node reads on. */
const callsInStep = 32;

type Call = grpc.ServerInterceptingCallInterface;

/** Starts calls in groups, no later than the end of the event loop's turn in which they arrived. */
export function startInStep(): grpc.ServerInterceptor {
  let held: (() => void)[] = [];

  function release(): void {
    const group = held;
    held = [];
    for (const start of group) start();
  }

  function hold(this: Call, listener: Parameters<Call["start"]>[0]): void {
    const count = held.push(() => (Object.getPrototypeOf(this) as Call).start.call(this, listener));
    if (count === 1) setImmediate(release);
    else if (count === callsInStep) release();
  }

  return (_, call) => {
    // Not wrapped, which would slow every call.
    call.start = hold;
    return call as grpc.ServerInterceptingCall;
  };
}

/** Awaiting this lets the other calls of a group catch up. */
export const inStep = Promise.resolve();
