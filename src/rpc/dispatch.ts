import { create, type DescMethod, getOption, hasOption, type Message } from "@bufbuild/protobuf";
import { auth } from "../../gen/consentd/v1/auth_pb.ts";
import { byDeadline } from "../common/batcher.ts";
import { Failure, notRecorded } from "../common/errors.ts";
import { checkHygiene } from "../common/hygiene.ts";
import { limits } from "../common/limits.ts";
import { type AuthRequest, authenticate, authenticateFromCache, bearerToken } from "../core/authenticate.ts";
import { type Call, StaleCallError } from "../core/call.ts";
import { toCallerKey } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import { withPriority } from "../core/priority.ts";
import { countCall } from "../core/rate-limit.ts";
import type { Admission } from "../limits/admission.ts";
import { describeCost } from "./cost.ts";
import { decodeRequest } from "./decoding/decode.ts";
import { checkNoNullBehalf } from "./decoding/null-behalf.ts";
import type { Endpoint, Exchange, Received } from "./endpoint.ts";
import { readerTooSlow, shuttingDown, toFailure } from "./failures.ts";
import type { Binding, StreamHandler, UnaryHandler } from "./handlers.ts";
import { decodedBytes } from "./meter.ts";

/** How long a call is started again, while the catalogue keeps changing under it. */
const restartMs = limits.recordMs;

function describeAuth(method: DescMethod): {
  decides: boolean;
  toAuthRequest(exchange: Exchange, cost: number): AuthRequest;
} {
  const rule = hasOption(method, auth) ? getOption(method, auth) : undefined;
  return {
    decides: rule?.decides ?? false,
    toAuthRequest: ({ authorization, signedInAs, actingFor, headers }, cost) => ({
      name: method.name,
      rule,
      token: bearerToken(authorization),
      signedInAs,
      actingFor,
      headers,
      cost,
      counted: false,
    }),
  };
}

/** Whether a call was turned away for what its caller may do or what it sent, which counts against the rate limit. */
function isCallersFault(error: unknown): boolean {
  const reasons = ["SESSION_MISMATCH", "INSUFFICIENT_SCOPE", "NOT_PERMITTED", "INVALID_FIELD", "LIMIT_EXCEEDED"];
  return error instanceof Failure && reasons.includes(error.reason);
}

/** A refusal that rests on no ledger entry may rest on a cache that is behind, so it is worth checking again. */
function mayBeStale(error: unknown): boolean {
  return (
    error instanceof StaleCallError ||
    (error instanceof Failure && (error.reason === "INVALID_FIELD" || error.reason === "NOT_PERMITTED"))
  );
}

/** What the unary endpoints of one node share. */
interface Shared {
  core: Core;
  priority: Core;
  admission: Admission;
}

/** What one call holds: its permits from a limiter, and the bytes that its request is decoded into. */
interface Held {
  permits: number;
  bytes: number;
}

function unaryEndpoint(shared: Shared, method: DescMethod, handler: UnaryHandler<Message, object>): Endpoint {
  const { admission } = shared;
  const { decides, toAuthRequest } = describeAuth(method);
  const { countCalls, hasPriority, countListPermits } = describeCost(method);
  const limiter = countListPermits ? admission.lists : decides ? admission.decisions : admission.otherCalls;

  async function attempt(core: Core, call: Call, request: Message): Promise<Message> {
    checkHygiene(request);
    return create(method.output, (await handler(core, call, request)) as Message);
  }

  async function attemptWithPriority(core: Core, call: Call, request: Message): Promise<Message> {
    const leave = admission.enterPriority(toCallerKey(call.caller));
    return attempt(core, call, request).finally(leave);
  }

  function authenticateInTime(
    core: Core,
    authRequest: AuthRequest,
    deadline = performance.now() + restartMs,
  ): Promise<Call> {
    return decides ? byDeadline(authenticate(core, authRequest), deadline) : authenticate(core, authRequest);
  }

  async function run(
    core: Core,
    request: Message,
    authRequest: AuthRequest,
    tryOnce: typeof attempt,
    cached?: Call,
  ): Promise<Message> {
    if (cached) {
      try {
        return await tryOnce(core, cached, request);
      } catch (error) {
        if (!mayBeStale(error)) throw error;
      }
    }
    for (const deadline = performance.now() + restartMs; ; ) {
      const call = await authenticateInTime(core, authRequest, deadline);
      try {
        return await tryOnce(core, call, request);
      } catch (error) {
        if (!(error instanceof StaleCallError) || performance.now() > deadline) throw error;
      }
    }
  }

  function holdPermits(held: Held, permits: number): void {
    limiter.enter(permits - held.permits);
    held.permits = permits;
  }

  function decode(received: Received, held: Held): Message {
    return decodeRequest(method.input, received, (items) => {
      admission.requestBytes.enter(decodedBytes(items));
      held.bytes = decodedBytes(items);
    });
  }

  async function serve(received: Received, exchange: Exchange, held: Held): Promise<Message> {
    // Until its request is decoded, a call that may have priority is treated as if it had.
    const core = hasPriority ? shared.priority : shared.core;
    if (!hasPriority) holdPermits(held, decides ? limits.callDecisions : 1);
    if (core.keys.isBehind?.()) await core.keys.catchUp?.();
    // Only the request tells what the call costs, so nothing is counted yet.
    const authRequest = toAuthRequest(exchange, 0);
    let call: Call;
    let request: Message;
    try {
      const cached = authenticateFromCache(core, authRequest);
      // A list that waits may turn out to be a long one, and must still fit then.
      if (!cached && countListPermits) holdPermits(held, limits.longList);
      call = cached ?? (await authenticateInTime(core, authRequest));
      request = decode(received, held);
      checkNoNullBehalf(call.caller, method.input, received);
    } catch (error) {
      // This counts the call, and puts a token that has ended since it was cached ahead of any other fault.
      if (isCallersFault(error))
        await authenticateInTime(core, toAuthRequest(exchange, hasPriority || exchange.paid ? 0 : 1));
      throw error;
    }
    const cost = Math.max(0, countCalls(request) - (exchange.paid ? 1 : 0));
    authRequest.cost = cost;
    authRequest.counted = false;
    if (hasPriority?.(request)) return run(shared.priority, request, authRequest, attemptWithPriority);
    holdPermits(held, countListPermits?.(request) ?? (decides ? Math.max(limits.callDecisions, cost) : 1));
    const isAdmitted =
      decides && !hasPriority && call.caller.kind !== "system" && !countCall(core.calls, call.caller, authRequest);
    return run(shared.core, request, authRequest, attempt, isAdmitted ? call : undefined);
  }

  return {
    kind: "unary",
    method,
    async call(received, exchange) {
      const held = { permits: 0, bytes: 0 };
      try {
        return await serve(received, exchange, held);
      } catch (error) {
        const failure = toFailure(error, shared.core.log, exchange.trace);
        throw decides && failure.reason === "DATABASE_UNAVAILABLE" ? notRecorded(error) : failure;
      } finally {
        limiter.leave(held.permits);
        admission.requestBytes.leave(held.bytes);
      }
    },
  };
}

function streamEndpoint(
  core: Core,
  method: DescMethod,
  handler: StreamHandler<Message, object>,
  stopping: AbortSignal,
): Endpoint {
  const { toAuthRequest } = describeAuth(method);
  return {
    kind: "server_streaming",
    method,
    async *call(received, exchange, signal) {
      try {
        if (core.keys.isBehind?.()) await core.keys.catchUp?.();
        const call = await authenticate(core, toAuthRequest(exchange, 1));
        const request = decodeRequest(method.input, received);
        checkNoNullBehalf(call.caller, method.input, received);
        checkHygiene(request);
        for await (const reply of handler(core, call, request, signal)) {
          const offered = performance.now();
          yield create(method.output, reply as Message);
          if (performance.now() - offered > core.slowReaderMs) throw readerTooSlow(core.slowReaderMs);
        }
        if (stopping.aborted && signal.aborted) throw shuttingDown();
      } catch (error) {
        throw toFailure(error, core.log, exchange.trace);
      }
    },
  };
}

/** Puts admission, authentication, authorization, decoding, input hygiene and error hiding in front of each handler. */
export function createEndpoints(
  core: Core,
  bindings: Binding[],
  stopping: AbortSignal,
  admission: Admission,
): Endpoint[] {
  const shared = { core, priority: withPriority(core), admission };
  return bindings.map(({ method, handler }) =>
    method.methodKind === "unary"
      ? unaryEndpoint(shared, method, handler as UnaryHandler<Message, object>)
      : streamEndpoint(core, method, handler as StreamHandler<Message, object>, stopping),
  );
}
