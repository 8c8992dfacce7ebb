let offsetMs = 0;

/** The time by the server's clock, to about a second. A phone's own may be years out. */
export const serverNow = (): number => Date.now() + offsetMs;

/** Sets `serverNow` by a reply. */
export function setClock(headers: Headers): void {
  const sent = Date.parse(headers.get("date") ?? "");
  if (!Number.isNaN(sent)) offsetMs = sent - Date.now();
}
