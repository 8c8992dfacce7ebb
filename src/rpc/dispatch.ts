import { create, type DescMethod, getOption, hasOption, type Message } from "@bufbuild/protobuf";
import { auth } from "../../gen/consentd/v1/auth_pb.ts";
import { authenticate, authenticateFromCache, bearerToken, type Claim } from "../access/authenticate.ts";
import { type Call, StaleCall } from "../access/call.ts";
import type { Core } from "../access/core.ts";
import { notRecorded } from "../access/gate.ts";
import { onReserve } from "../access/reserve.ts";
import { byDeadline } from "../common/batcher.ts";
import { Failure } from "../common/errors.ts";
import { checkHygiene } from "../common/hygiene.ts";
import { limits } from "../common/limits.ts";
import type { Admission } from "./admission.ts";
import { costFor, endingFor, listingFor } from "./cost.ts";
import type { Endpoint, Exchange } from "./endpoint.ts";
import { readerTooSlow, shuttingDown, toFailure } from "./failures.ts";
import type { Binding, StreamHandler, UnaryHandler } from "./handlers.ts";
import { inStep } from "./in-step.ts";

/** How long a call is started again, while the catalogue keeps changing under it. */
const restartMs = limits.recordMs;

function claimsFor(method: DescMethod): { decides: boolean; claimOf(request: Message, exchange: Exchange): Claim } {
  const rule = hasOption(method, auth) ? getOption(method, auth) : undefined;
  const costOf = costFor(method);
  return {
    decides: rule?.decides ?? false,
    claimOf: (request, { authorization, headers, paid }) => ({
      name: method.name,
      rule,
      token: bearerToken(authorization),
      headers,
      cost: Math.max(0, costOf(request) - (paid ? 1 : 0)),
      counted: false,
    }),
  };
}

/** A refusal that rests on no ledger entry may rest on a cache that is behind, so it is worth checking again. */
function mayBeStale(error: unknown): boolean {
  return (
    error instanceof StaleCall ||
    (error instanceof Failure && (error.reason === "INVALID_FIELD" || error.reason === "NOT_PERMITTED"))
  );
}

/** What the unary endpoints of one node share. */
interface Shared {
  core: Core;
  reserve: Core;
  admission: Admission;
}

function unaryEndpoint(shared: Shared, method: DescMethod, handler: UnaryHandler<Message, object>): Endpoint {
  const { admission } = shared;
  const { decides, claimOf } = claimsFor(method);
  const endsAccess = endingFor(method);
  const listing = listingFor(method);
  const lane = listing ? admission.lists : decides ? admission.decisions : admission.otherCalls;

  async function attempt(core: Core, call: Call, request: Message): Promise<Message> {
    checkHygiene(request);
    await inStep;
    return create(method.output, (await handler(core, call, request)) as Message);
  }

  async function attemptEnding(core: Core, call: Call, request: Message): Promise<Message> {
    const leave = admission.enterEnding(call.caller);
    return attempt(core, call, request).finally(leave);
  }

  async function run(core: Core, request: Message, claim: Claim, tryOnce: typeof attempt): Promise<Message> {
    const cached = decides ? authenticateFromCache(core, claim) : undefined;
    if (cached) {
      try {
        return await tryOnce(core, cached, request);
      } catch (error) {
        if (!mayBeStale(error)) throw error;
      }
    }
    for (const deadline = performance.now() + restartMs; ; ) {
      const call = await (decides ? byDeadline(authenticate(core, claim), deadline) : authenticate(core, claim));
      try {
        return await tryOnce(core, call, request);
      } catch (error) {
        if (!(error instanceof StaleCall) || performance.now() > deadline) throw error;
      }
    }
  }

  return {
    kind: "unary",
    method,
    shed: () => (!endsAccess && lane.isFull() ? lane.refusal : undefined),
    async call(request, exchange) {
      let held = 0;
      try {
        const claim = claimOf(request, exchange);
        if (endsAccess?.(request)) return await run(shared.reserve, request, claim, attemptEnding);
        const amount = listing?.(request) ?? (decides ? Math.max(limits.callDecisions, claim.cost ?? 1) : 1);
        lane.enter(amount);
        held = amount;
        return await run(shared.core, request, claim, attempt);
      } catch (error) {
        const failure = toFailure(error, shared.core.log, exchange.trace);
        throw decides && failure.reason === "DATABASE_UNAVAILABLE" ? notRecorded(error) : failure;
      } finally {
        lane.leave(held);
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
  const { claimOf } = claimsFor(method);
  return {
    kind: "server_streaming",
    method,
    async *call(request, exchange, signal) {
      try {
        const call = await authenticate(core, claimOf(request, exchange));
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

/** Puts admission, authentication, authorization, input hygiene and error hiding in front of each handler. */
export function createEndpoints(
  core: Core,
  bindings: Binding[],
  stopping: AbortSignal,
  admission: Admission,
): Endpoint[] {
  const shared = { core, reserve: onReserve(core), admission };
  return bindings.map(({ method, handler }) =>
    method.methodKind === "unary"
      ? unaryEndpoint(shared, method, handler as UnaryHandler<Message, object>)
      : streamEndpoint(core, method, handler as StreamHandler<Message, object>, stopping),
  );
}
