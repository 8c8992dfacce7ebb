import type { IncomingHttpHeaders } from "node:http";
import { parseCookie, stringifySetCookie } from "cookie";
import type { Core } from "../core/core.ts";

export type Site = Pick<Core, "publicUrl">;

function isSecure(site: Site): boolean {
  return site.publicUrl().startsWith("https:");
}

/** Under https the prefix keeps a neighbouring subdomain from planting a cookie of the same name. */
function toCookieName(site: Site, name: string): string {
  return isSecure(site) ? `__Host-${name}` : name;
}

export function readCookie(site: Site, headers: IncomingHttpHeaders, name: string): string | undefined {
  return parseCookie(headers.cookie ?? "")[toCookieName(site, name)] || undefined;
}

/** A Set-Cookie value. Lax, because people arrive from a message, a partner's site or their identity provider. */
export function setCookie(site: Site, name: string, value: string, lifetimeMs: number): string {
  return stringifySetCookie({
    name: toCookieName(site, name),
    value,
    maxAge: Math.floor(lifetimeMs / 1000),
    path: "/",
    httpOnly: true,
    sameSite: "lax",
    secure: isSecure(site),
  });
}

export function clearCookie(site: Site, name: string): string {
  return setCookie(site, name, "", 0);
}
