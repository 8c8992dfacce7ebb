import { consents } from "./api.ts";

import { withStorage } from "./storage.ts";

// A sign-in link knows nothing of the page that a person was trying to open, so the browser keeps it for them.

const key = "consentd-resume";
const keepMs = 3_600_000;

/** Where `/oauth/authorize` asks to be returned to. Anything else in `return_to` is ignored. */
export function authorizationIn({ searchParams }: URL): string | undefined {
  const path = searchParams.get("return_to") ?? "";
  return /^\/oauth\/authorize(\?|\/[\w-]+\/finish(\?|$))/.test(path) ? path : undefined;
}

export function keepForLater({ search, searchParams }: URL): void {
  if (!searchParams.has("request") && !searchParams.has("consent")) return;
  withStorage("localStorage", (storage) => storage.setItem(key, JSON.stringify({ search, end: Date.now() + keepMs })));
}

function takeQuery(): URLSearchParams | undefined {
  return withStorage("localStorage", (storage) => {
    const { search, end } = JSON.parse(storage.getItem(key) ?? "{}");
    storage.removeItem(key);
    return end > Date.now() ? new URLSearchParams(search) : undefined;
  });
}

/** The address that was kept, once, and only for a person who may see what it names. */
export async function takeKept(): Promise<string | undefined> {
  const query = takeQuery();
  if (!query) return undefined;
  const [request, consent] = [query.get("request"), query.get("consent") ?? ""];
  const named = request ? consents.getConsentRequest({ id: request }) : consents.getConsent({ id: consent });
  return named.then(
    () => `/portal?${query}`,
    () => undefined,
  );
}
