import type { DescMethod, Message } from "@bufbuild/protobuf";
import { requestIdHeader, type Trace } from "../common/trace.ts";

/** What a listener knows of a call, in no protocol's terms. */
export interface Exchange {
  authorization: string | undefined;
  /** Whom a page believes to be signed in. */
  signedInAs?: string;
  /** For whom a delegate acts. */
  actingFor?: string;
  trace: Trace;
  /** Filled in by the call, for the listener to send as metadata. */
  headers: Record<string, string>;
  /** An earlier call for the same REST request has been counted against the rate limit. */
  paid: boolean;
}

export function createExchange(trace: Trace, authorization: string | undefined, paid = false): Exchange {
  return { authorization, trace, headers: { [requestIdHeader]: trace.requestId }, paid };
}

/** A request as a listener hands it over. The endpoint decodes it, once it knows the caller. */
export interface Encoded {
  bytes: Uint8Array;
  format: "binary" | "json";
}

/** A REST route makes the message itself. */
export type Received = Encoded | Message;

/** An RPC, ready for any listener. It fails only with a Failure. A stream's signal fires when its reader goes or the node stops. */
export type Endpoint = { method: DescMethod } & (
  | {
      kind: "unary";
      call(request: Received, exchange: Exchange): Promise<Message>;
    }
  | {
      kind: "server_streaming";
      call(request: Received, exchange: Exchange, signal: AbortSignal): AsyncIterable<Message>;
    }
  | { kind: "bidi_streaming"; call(requests: AsyncIterable<Received>): AsyncIterable<Message> }
);

/** A controller for one stream, which also fires with `stopping`. Abort it when the stream ends, to let go of that. */
export function streamController(stopping: AbortSignal): AbortController {
  const controller = new AbortController();
  if (stopping.aborted) controller.abort();
  else stopping.addEventListener("abort", () => controller.abort(), { signal: controller.signal });
  return controller;
}
