import type { IncomingHttpHeaders } from "node:http";
import { dayMs } from "../common/time.ts";
import { readCookie, type Site, setCookie } from "./cookies.ts";

// The provider's session outlasts ours. Once someone has used this browser, it would sign the next person in as them.

const cookie = "consentd_used";

/** A Set-Cookie value, after which the provider is told to ask who is signing in. */
export function markUsed(site: Site): string {
  return setCookie(site, cookie, "1", 365 * dayMs);
}

export function wasUsed(site: Site, headers: IncomingHttpHeaders): boolean {
  return readCookie(site, headers, cookie) !== undefined;
}
