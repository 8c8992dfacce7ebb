import { hash, randomUUID } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import { parseCookie } from "cookie";
import type { FastifyReply, FastifyRequest } from "fastify";
import { homes } from "../auth/return-to.ts";
import { signInWords } from "./sign-in-words.ts";

type Language = keyof typeof signInWords;
export type PageName = keyof typeof signInWords.en.pages;

const statuses: Record<PageName, number> = {
  confirm: 200,
  signedOut: 200,
  deadLink: 410,
  tooMany: 429,
  badRequest: 400,
  noProvider: 404,
  unavailable: 503,
  interrupted: 400,
  declined: 403,
  unverified: 403,
  unknown: 403,
  notStaff: 403,
  noWayBack: 400,
  badApp: 400,
  someoneElse: 401,
  notFound: 404,
};

/** The portal's look, from src/web/common/base.css. It is repeated here so that these pages load nothing. */
const style = `:root{color-scheme:light dark;--page:#f5f4ef;--surface:#fff;--text:#1c2421;--line:#d9d9d0;--accent:#17594a;--on:#fff}
@media (prefers-color-scheme:dark){:root{--page:#121715;--surface:#1c2320;--text:#e9eeeb;--line:#333d39;--accent:#7fd4b9;--on:#0c1f19}}
body{max-width:34rem;margin:auto;padding:1rem;background:var(--page);color:var(--text);font:1rem/1.5 system-ui,sans-serif}
header{display:flex;align-items:center;gap:.5rem;font-size:1.1rem;font-weight:700}
svg{width:1.3rem;padding:.3rem;border-radius:.5rem;background:var(--accent);fill:none;stroke:var(--on);stroke-width:3;stroke-linecap:round;stroke-linejoin:round}
main{display:grid;gap:1rem;margin-top:3rem;padding:1.25rem;border:1px solid var(--line);border-radius:.75rem;background:var(--surface)}
h1,p,form{margin:0}h1{font-size:1.5rem;line-height:1.25}
button{width:100%;min-height:3rem;border:0;border-radius:.5rem;background:var(--accent);color:var(--on);font:inherit;font-weight:600;cursor:pointer}
a{padding-block:.6rem;color:var(--accent);font-weight:600}summary{padding-block:.6rem;cursor:pointer}details{font-size:.875rem;overflow-wrap:anywhere}
:focus-visible{outline:3px solid var(--accent);outline-offset:2px}`;

/** For every reply under `/auth`, whose addresses hold secrets. */
export const privateHeaders = {
  "cache-control": "no-store",
  "referrer-policy": "no-referrer",
  "x-robots-tag": "noindex, nofollow",
  "content-security-policy": `default-src 'none'; style-src 'sha256-${hash("sha256", style, "base64")}'; base-uri 'none'; frame-ancestors 'none'`,
};

/** The one that was chosen in the portal, or else the browser's first that we have. Browsers list theirs best first. */
function chooseLanguage(headers: IncomingHttpHeaders): Language {
  const wanted = [
    parseCookie(headers.cookie ?? "").consentd_language,
    ...(headers["accept-language"]?.split(",") ?? []),
  ];
  const names = wanted.map((tag) => tag?.trim().toLowerCase().split(/[-;]/)[0] ?? "");
  return names.find((name): name is Language => Object.hasOwn(signInWords, name)) ?? "en";
}

/** Whether a browser is opening the address, as against a program or a page's script. */
export function wantsPage({ headers }: FastifyRequest): boolean {
  // Java's HttpURLConnection lists text/html among images, and no browser leaves out XHTML.
  return /^text\/html\s*(;|$)|text\/html.*application\/xhtml/.test(headers.accept ?? "");
}

const escapeHtml = (text: string): string => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** Fixed words, and perhaps an error's `detail` for a developer. Nothing from a request is ever put in these pages. */
export function sendPage(
  reply: FastifyReply,
  name: PageName,
  status: number = statuses[name],
  detail?: string,
): FastifyReply {
  const language = chooseLanguage(reply.request.headers);
  const { brand, button, portal, forDevelopers, pages } = signInWords[language];
  const [title, text] = pages[name];
  // With no action the form posts to the link itself, so the page need not hold the secret.
  const next =
    name === "confirm"
      ? `<form method="post"><input type="hidden" name="nonce" value="${randomUUID()}"><button>${button}</button></form>`
      : `<a href="${homes.subject}">${portal}</a>`;
  const more = detail
    ? `<details><summary>${forDevelopers}</summary><code lang="en">${escapeHtml(detail)}</code></details>`
    : "";
  return reply
    .code(status)
    .headers(privateHeaders)
    .type("text/html; charset=utf-8")
    .send(`<!doctype html>
<html lang="${language}"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><style>${style}</style>
<header><svg viewBox="0 0 24 24" aria-hidden="true"><path d="M5 13l5 5 9-11"/></svg>${brand}</header>
<main><h1>${title}</h1><p>${text}</p>${next}${more}</main></html>
`);
}
