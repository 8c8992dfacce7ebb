import { hash } from "node:crypto";
import type { FastifyReply } from "fastify";

const again = "Go back to where you started, and try again.";

/** Fixed words only: nothing from a request is ever put in these pages. */
const pages = {
  confirm: [200, "Sign in", "This link is for you alone, and works once. Go on only if you were expecting it."],
  signedOut: [200, "You are signed out", "You can close this page."],
  deadLink: [
    410,
    "This link no longer works",
    "A sign-in link works once, and only for a short time. Ask whoever sent it for a new one.",
  ],
  tooMany: [429, "Too many attempts", "Wait a minute, and try again."],
  badRequest: [400, "This address is not right", again],
  noProvider: [404, "Sign in with a link", "Ask the office that keeps your record to send you a sign-in link."],
  unavailable: [503, "Signing in is not possible right now", "Please try again in a few minutes."],
  interrupted: [400, "Signing in did not finish", `It may have taken too long, or begun in another browser. ${again}`],
  declined: [403, "You were not signed in", `Signing in was cancelled or refused. ${again}`],
  unverified: [
    403,
    "Your account is not confirmed yet",
    "Confirm the e-mail address or phone number of the account that you used, and try again.",
  ],
  unknown: [
    403,
    "We could not find your record",
    "No record here matches the account that you used. Ask the office that keeps your record for a sign-in link.",
  ],
  notStaff: [403, "This account has no staff access", "Use your work account, or ask your administrator for access."],
} as const;

export type PageName = keyof typeof pages;

const style = `:root{color-scheme:light dark}body{font:1.125rem/1.5 system-ui,sans-serif;margin:0;padding:12vh 1.5rem}
main{max-width:28rem;margin:auto}h1{font-size:1.6rem;line-height:1.2}
button{font:inherit;font-weight:600;width:100%;padding:.8rem;border:0;border-radius:.5rem;background:#17594a;color:#fff}`;

/** For every reply under `/auth`, whose addresses hold secrets. */
export const privateHeaders = {
  "cache-control": "no-store",
  "referrer-policy": "no-referrer",
  "x-robots-tag": "noindex, nofollow",
  "content-security-policy": `default-src 'none'; style-src 'sha256-${hash("sha256", style, "base64")}'; base-uri 'none'; frame-ancestors 'none'`,
};

export function sendPage(reply: FastifyReply, name: PageName): FastifyReply {
  const [status, title, text] = pages[name];
  // With no action the form posts to the link itself, so the page need not hold the secret.
  const form = name === "confirm" ? '<form method="post"><button>Sign in</button></form>' : "";
  return reply
    .code(status)
    .type("text/html; charset=utf-8")
    .send(`<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><style>${style}</style>
<main><h1>${title}</h1><p>${text}</p>${form}</main></html>
`);
}
