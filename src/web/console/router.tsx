import type { AnchorHTMLAttributes, JSX } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";

type Query = Record<string, string | undefined>;

/** An address in the console. It is kept in history and logs, so it may hold random ids and codes, and nothing personal. */
export function address(path: string, query: Query = {}): string {
  const search = String(
    new URLSearchParams(Object.entries(query).filter((pair): pair is [string, string] => !!pair[1])),
  );
  return `/console${path}${search && `?${search}`}`;
}

export function navigate(to: string): void {
  if (to !== location.pathname + location.search) history.pushState(null, "", to);
  dispatchEvent(new PopStateEvent("popstate"));
}

/** The address that must stay on show, once for each part of the page that needs it to. */
const held: string[] = [];

/**
 * While `active`, leaving would lose what cannot be had again. Links and Back then do nothing, and the browser asks
 * before it reloads or closes the page.
 */
export function useHoldPage(active: boolean): void {
  useLayoutEffect(() => {
    if (!active) return undefined;
    const ask = (event: Event): void => event.preventDefault();
    held.push(location.href);
    addEventListener("beforeunload", ask);
    return () => {
      held.pop();
      removeEventListener("beforeunload", ask);
    };
  }, [active]);
}

export interface Route {
  steps: string[];
  query: Query;
}

function currentRoute(): Route {
  const steps = location.pathname.split("/").slice(2).filter(Boolean);
  return { steps, query: Object.fromEntries(new URLSearchParams(location.search)) };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    function follow({ isTrusted }: PopStateEvent): void {
      // A page cannot refuse the browser's Back, but it can undo it.
      if (isTrusted && held[0]) history.pushState(null, "", held[0]);
      else setRoute(currentRoute());
    }
    addEventListener("popstate", follow);
    return () => removeEventListener("popstate", follow);
  }, []);
  return route;
}

export function Link({ to, ...rest }: { to: string } & Omit<AnchorHTMLAttributes, "href" | "role">): JSX.Element {
  function follow(event: MouseEvent): void {
    if (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    if (held.length === 0) navigate(to);
  }
  return <a href={to} onClick={follow} {...rest} />;
}
