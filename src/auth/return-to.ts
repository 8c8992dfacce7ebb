import type { IncomingHttpHeaders } from "node:http";
import { clearCookie, readCookie, type Site, setCookie } from "./cookies.ts";
import type { SessionKind } from "./sessions.ts";

export const homes: Record<SessionKind, string> = { subject: "/portal", staff: "/console" };

export const longestReturn = 2000;
const cookie = "consentd_return";
const rememberMs = 3_600_000;

/** Whether a browser sent here stays on this origin. Browsers read `//`, `/\` and `/<tab>/` as another host. */
export function isLocalPath(path: unknown): path is string {
  return typeof path === "string" && path.length <= longestReturn && /^\/(?!\/)[!-[\]-~]*$/.test(path);
}

/** A Set-Cookie value, by which the next subject to sign in with this browser is offered the way back to a local path. */
export function rememberReturn(site: Site, path: string): string {
  return isLocalPath(path) ? setCookie(site, cookie, path, rememberMs) : forgetReturn(site);
}

export function rememberedReturn(site: Site, headers: IncomingHttpHeaders): string | undefined {
  const path = readCookie(site, headers, cookie);
  return isLocalPath(path) ? path : undefined;
}

/** The portal's page that asks whether to go on to an authorization, which someone else may have begun. */
export function toResumePath(path: string): string {
  return `${homes.subject}?${new URLSearchParams({ return_to: path })}`;
}

export function forgetReturn(site: Site): string {
  return clearCookie(site, cookie);
}
