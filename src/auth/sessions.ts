import type { IncomingHttpHeaders } from "node:http";
import { Failure, invalid, notPermitted } from "../common/errors.ts";
import { bearerToken, findMismatch } from "../core/authenticate.ts";
import type { Call } from "../core/call.ts";
import { type Caller, type ClientCaller, resolveCaller, type SubjectCaller } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import type { Credential } from "../core/credentials.ts";
import { readCookie, type Site } from "./cookies.ts";

export type SessionKind = "subject" | "staff";

/** Two cookies, so that one browser can hold both. Under https each name starts with `__Host-`. */
export const sessionCookies: Record<SessionKind, string> = { subject: "consentd_subject", staff: "consentd_staff" };

/** By this header, `subject` or `staff`, an RPC picks the cookie that authenticates it. CORS never allows it. */
export const sessionHeader = "consentd-session";

export type SessionCall = Call & { caller: (SubjectCaller | ClientCaller) & { credential: Credential } };

export function isSessionKind(text: unknown): text is SessionKind {
  return text === "subject" || text === "staff";
}

/** Whether no other origin's page made this request. A client that is no browser sends neither header, and passes. */
export function isOwnOrigin(site: Site, headers: IncomingHttpHeaders): boolean {
  const { origin, "sec-fetch-site": from } = headers;
  if (from === "same-origin") return true;
  return (from === undefined || from === "none") && (origin === undefined || origin === site.publicUrl());
}

/** The cookie's token, whoever caused the request. Only for a navigation that decides nothing. */
export function sessionCookie(site: Site, headers: IncomingHttpHeaders, kind: SessionKind): string | undefined {
  return readCookie(site, headers, sessionCookies[kind]);
}

/** The bearer token of a request, or else its cookie's. Throws NOT_PERMITTED if another origin rides the cookie. */
export function sessionToken(site: Site, headers: IncomingHttpHeaders, kind: SessionKind): string | undefined {
  if (headers.authorization !== undefined) return bearerToken(headers.authorization);
  const token = sessionCookie(site, headers, kind);
  if (token === undefined || isOwnOrigin(site, headers)) return token;
  throw notPermitted("a session cookie works only from consentd's own pages; send a bearer token");
}

/** The Authorization of an RPC: its own, or else that of the cookie which its session header picks. */
export function rpcAuthorization(site: Site, headers: IncomingHttpHeaders): string | undefined {
  const kind = headers[sessionHeader];
  if (headers.authorization !== undefined || kind === undefined) return headers.authorization;
  if (!isSessionKind(kind)) throw invalid(sessionHeader, "must be subject or staff");
  const token = sessionToken(site, headers, kind);
  if (token === undefined) throw signedOut();
  return `Bearer ${token}`;
}

function signedOut(): Failure {
  return new Failure("INVALID_TOKEN", "nobody is signed in, or the session has ended; sign in again");
}

function toSessionKind(caller: Caller): SessionKind | undefined {
  if (caller.kind === "subject") return "subject";
  return caller.credential?.staffId === undefined ? undefined : "staff";
}

/** A call by whoever is signed in. Undefined unless the token is a live session of that kind: a client's is not. */
export async function findSession(
  core: Core,
  name: string,
  token: string | undefined,
  kind: SessionKind,
): Promise<SessionCall | undefined> {
  if (token === undefined) return undefined;
  const { credential, catalogVersion } = await core.credentials.load(token);
  const cached = core.catalogs.cached();
  const catalog = cached.version === catalogVersion ? cached : await core.catalogs.refresh();
  const caller = credential && resolveCaller(catalog, credential);
  if (!caller || toSessionKind(caller) !== kind) return undefined;
  const renew = (): Promise<Call> => requireSession(core, name, token, kind);
  return { name, caller: { ...caller, credential }, catalog, fresh: true, headers: {}, renew };
}

/** As `findSession`, but throws INVALID_TOKEN. */
export async function requireSession(...args: Parameters<typeof findSession>): Promise<SessionCall> {
  const call = await findSession(...args);
  if (call) return call;
  throw signedOut();
}

/** Throws SESSION_MISMATCH if the request says who is signed in, and the session is someone else's. */
export function checkSignedInAs(session: SessionCall | undefined, signedInAs: unknown): void {
  const mismatch = session && findMismatch(session.caller, signedInAs);
  if (mismatch) throw mismatch;
}
