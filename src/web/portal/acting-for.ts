import type { Transport } from "@connectrpc/connect";
import { createContext } from "preact";
import { actingForHeader } from "../../common/acting-for.ts";
import { withStorage } from "./storage.ts";

// Whom a page acts for is fixed when it loads. A switch loads a new page, so no call, dialog or reply is left over
// from the person before. The choice is kept for this tab, with the id of the delegate who made it.

const key = "consentd-acting-for";
const [chooser, chosen] = withStorage("sessionStorage", (storage) => storage.getItem(key)?.split(" ")) ?? [];
let actingFor: string | undefined;

/** The person for whom `me` has chosen to act. A choice that someone else left behind is removed. */
export function restoreChoice(me: string | undefined): string | undefined {
  actingFor = me !== undefined && me === chooser ? chosen : undefined;
  if (!actingFor && chooser) withStorage("sessionStorage", (storage) => storage.removeItem(key));
  return actingFor;
}

/** With no `subjectId`, they act for themselves again. */
export function switchTo(me: string, subjectId?: string): void {
  withStorage("sessionStorage", (storage) =>
    subjectId ? storage.setItem(key, `${me} ${subjectId}`) : storage.removeItem(key),
  );
  location.assign("/portal");
}

/** Calls for the person whom the page shows. */
export function actingTransport(transport: Transport): Transport {
  function withHeader(sent: HeadersInit | undefined): Headers {
    const headers = new Headers(sent);
    if (actingFor) headers.set(actingForHeader, actingFor);
    return headers;
  }
  return {
    unary: (method, signal, ms, header, ...rest) => transport.unary(method, signal, ms, withHeader(header), ...rest),
    stream: (method, signal, ms, header, ...rest) => transport.stream(method, signal, ms, withHeader(header), ...rest),
  };
}

/** The name of the person for whom the page acts. Empty when people act for themselves. */
export const ActingForName = createContext("");
