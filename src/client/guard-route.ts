import { Code } from "@connectrpc/connect";
import type { Access } from "../../gen/consentd/v1/access_pb.ts";
import type { DecisionCache } from "./cache.ts";
import { checkCaller, type GuardCheck, type GuardOptions, type Refusal, reportError } from "./guard.ts";
import { releaseObject } from "./release.ts";

type Loaded = object | null | undefined;

export interface RouteGuard<Request> extends GuardOptions {
  /** Says whose data the request is for. */
  check(request: Request): GuardCheck | Promise<GuardCheck>;
  /** Runs only after an allow. Returns that subject's data unmasked, or nothing for a 404. */
  load(request: Request, access: Access): Loaded | Promise<Loaded>;
}

/** What Fastify's reply and Express's response have in common, so that neither is imported. */
interface Reply {
  status(code: number): unknown;
  header(name: string, value: string): unknown;
  send(body?: unknown): unknown;
}

/** Node's own response, which Fastify keeps in `raw` and Express extends. */
interface RawResponse {
  getHeaders(): Record<string, unknown>;
  setHeader(name: string, value: unknown): unknown;
  removeHeader(name: string): void;
  on(event: "error", listener: (error: unknown) => void): unknown;
  on(event: "pipe", listener: (source: Source) => void): unknown;
  off(event: "pipe", listener: (source: Source) => void): unknown;
}

interface Source {
  unpipe(destination: unknown): unknown;
}

type Answer = [status: number, body: object];

const statuses: Record<Refusal["code"], number> = {
  [Code.InvalidArgument]: 400,
  [Code.Unauthenticated]: 401,
  [Code.PermissionDenied]: 403,
  [Code.Unavailable]: 503,
};

const writers = ["send", "write", "end", "writeHead", "flushHeaders", "writeEarlyHints"];

/** Discards whatever is written to a reply, headers included. The result undoes that, and says if anything was. */
function blockWrites(reply: Reply, raw: RawResponse): () => boolean {
  const headers = raw.getHeaders();
  let wasWritten = false;
  function discard(this: unknown): unknown {
    wasWritten = true;
    return this;
  }
  // A stream would write only after `load` has returned.
  function unpipe(source: Source): void {
    wasWritten = true;
    source.unpipe(raw);
  }
  raw.on("pipe", unpipe);
  const restorers = [...new Set<object>([reply, raw])].flatMap((target) =>
    writers
      .filter((name) => name in target)
      .map((name) => {
        // Middleware, such as compression, puts methods of its own on the response.
        const own = Object.getOwnPropertyDescriptor(target, name);
        Object.defineProperty(target, name, { value: discard, configurable: true, writable: true });
        return () => (own ? Object.defineProperty(target, name, own) : Reflect.deleteProperty(target, name));
      }),
  );
  return () => {
    raw.off("pipe", unpipe);
    for (const restore of restorers) restore();
    for (const name of Object.keys(raw.getHeaders())) if (!(name in headers)) raw.removeHeader(name);
    for (const [name, value] of Object.entries(headers)) raw.setHeader(name, value);
    return wasWritten;
  };
}

function mask(access: Access, data: unknown): object {
  if (Array.isArray(data)) return data.map((item) => mask(access, item)).filter((item) => Object.keys(item).length > 0);
  if (typeof data !== "object" || data === null) throw new TypeError("load: must return an object, or a list of them");
  return releaseObject(access, data) ?? {};
}

/** An error's words may hold data that was not masked, so only a status that blames the request is passed on. */
function toFailure(error: unknown): Answer {
  const status = Number((error as { statusCode?: unknown } | undefined)?.statusCode);
  return Number.isInteger(status) && status >= 400 && status < 500
    ? [status, { error: "the request was refused" }]
    : [500, { error: "internal error" }];
}

function send(reply: Reply, [status, body]: Answer): void {
  reply.status(status);
  // A cache on the way would outlast a revocation.
  reply.header("cache-control", "no-store");
  if (status === 401) reply.header("www-authenticate", "Bearer");
  reply.send(body);
}

/**
 * A route handler for Fastify or Express. It checks on behalf of the caller's Bearer token, and sends only the allowed
 * fields of what `load` returns. Whatever writes to the reply meanwhile is discarded.
 */
export function guardRoute<Request extends { headers: { authorization?: unknown } }>(
  decisions: Pick<DecisionCache, "check">,
  guard: RouteGuard<Request>,
): (request: Request, reply: Reply) => Promise<void> {
  for (const name of ["check", "load"] as const) {
    if (typeof guard?.[name] !== "function") throw new TypeError(`${name}: must be a function of the request`);
  }

  function fail(error: unknown): Answer {
    reportError(guard, error);
    return toFailure(error);
  }

  async function answer(request: Request): Promise<Answer> {
    const access = await checkCaller(decisions, request.headers.authorization, () => guard.check(request), guard);
    if (!("decision" in access)) return [statuses[access.code], { error: access.message }];
    const data = await guard.load(request, access);
    return data === undefined || data === null ? [404, { error: "not found" }] : [200, mask(access, data)];
  }

  return async (request, reply) => {
    const raw = ("raw" in reply ? reply.raw : reply) as RawResponse;
    // A write that comes after the reply's end must not stop the process.
    raw.on("error", (error) => reportError(guard, error));
    const unblock = blockWrites(reply, raw);
    // Fastify's reply has a `then` that waits for its end, so a `load` that returns it would wait for ever.
    // biome-ignore lint/suspicious/noThenProperty: this hides one.
    if ("then" in reply) Object.defineProperty(reply, "then", { value: undefined, configurable: true });
    const answered = await answer(request).catch(fail);
    Reflect.deleteProperty(reply, "then");
    // No wait lies between unblocking and sending, or a late write could come first.
    const wasWritten = unblock();
    try {
      if (wasWritten) throw new Error("load: wrote to the reply, which was discarded; return the data instead");
      send(reply, answered);
    } catch (error) {
      send(reply, fail(error));
    }
    // Fastify takes a handler that ends before its reply does for one that sent none.
    await reply;
  };
}
