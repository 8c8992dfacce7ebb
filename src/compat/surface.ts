import type { IncomingHttpHeaders } from "node:http";
import type { FastifyReply } from "fastify";
import type { Failure } from "../common/errors.ts";
import type { ClientCaller, SubjectCaller } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import type { Rpc } from "./rpc.ts";

export interface OpenRequest {
  core: Core;
  /** Decoded. A path that ends in `*` has the rest, slashes and all, under `"*"`. */
  params: Record<string, string>;
  query: URLSearchParams;
  headers: IncomingHttpHeaders;
  /** The parsed JSON, a form as `URLSearchParams`, or undefined if nothing was sent. */
  body: unknown;
  /** For a status other than 200, and headers. The RPCs' metadata is put there as they answer. */
  reply: FastifyReply;
}

export interface RestRequest extends OpenRequest {
  rpc: Rpc;
  /** For filling in defaults. It may come from a cache: only the RPCs say what the caller may do. */
  caller: ClientCaller | SubjectCaller;
}

/** `handle` returns the reply's body. An `open` route takes no token and calls no RPC, and its body may be a form. */
export type Route = {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Below the prefix, as in `/Consent/:id`. A final slash is optional, here and in requests. */
  path: string;
} & (
  | { open?: false; handle(request: RestRequest): Promise<unknown> }
  | { open: true; handle(request: OpenRequest): Promise<unknown> }
);

/** A published HTTP API, as a translation to the RPCs. */
export interface Surface {
  prefix: string;
  /** `subject` takes a subject's sign-in, as a cookie too, and nothing else. `bearer` leaves it to each RPC's rule. */
  credential: "bearer" | "subject";
  /** Whether every route's body may be a form. Never with cookies, since any site can post one. */
  acceptsForms?: boolean;
  /** Whether a reply repeats any `X-Request-ID`, and not only one that may be logged. */
  echoesRequestId?: boolean;
  /** Whether each RPC counts against the rate limit. Otherwise a request counts once, however many it takes. */
  countsEachRpc?: boolean;
  routes: Route[];
  /** A failure in this surface's dialect. */
  errorBody(failure: Failure, status: number): unknown;
  /** Where the dialect's status for a route's failure is not the usual one. */
  errorStatus?(failure: Failure, usual: number): number;
}
