import type { ComponentChildren, JSX } from "preact";
import { useEffect, useState } from "preact/hooks";

export function navigate(path: string): void {
  const isHere = path === location.pathname + location.search;
  history[isHere ? "replaceState" : "pushState"](Date.now(), "", path);
  dispatchEvent(new Event("popstate"));
  scrollTo(0, 0);
}

/** Differs for each visit, so that tapping the present tab loads it afresh. */
export const visitKey = (): string => `${history.state} ${location.href}`;

/** The page's address, kept current. */
export function useAddress(): URL {
  const [, setVisit] = useState(visitKey);
  useEffect(() => {
    const update = (): void => setVisit(visitKey());
    addEventListener("popstate", update);
    update();
    return () => removeEventListener("popstate", update);
  }, []);
  return new URL(location.href);
}

interface LinkProps {
  to: string;
  class?: string;
  "aria-current"?: "page";
  "aria-describedby"?: string;
  children: ComponentChildren;
}

export function Link({ to, ...rest }: LinkProps): JSX.Element {
  function follow(event: MouseEvent): void {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    navigate(to);
  }
  return <a href={to} onClick={follow} {...rest} />;
}
