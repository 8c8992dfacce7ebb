import type { ComponentChildren, JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { useAction, useLoad } from "../../common/load.ts";
import { describeProblem } from "../problems.ts";
import { address, Link, type Route } from "../router.tsx";
import { useWords } from "../words.ts";
import { Show } from "./page.tsx";

type Batch<T> = [items: T[], nextPageToken: string];

interface GrowingProps<T> {
  load(pageToken: string, signal?: AbortSignal): Promise<Batch<T>>;
  /** The pages on show are read again, with no flicker, when this changes. */
  version?: number;
  empty: ComponentChildren;
  children(items: T[]): ComponentChildren;
}

/** A list that grows by a page at each press. */
export function Growing<T>({ load, version, empty, children }: GrowingProps<T>): JSX.Element {
  const words = useWords();
  const pages = useRef(1);
  const first = useLoad(async (signal): Promise<Batch<T>> => {
    let [items, token] = await load("", signal);
    for (let page = 1; token && page < pages.current; page++) {
      const [added, next] = await load(token, signal);
      [items, token] = [[...items, ...added], next];
    }
    return [items, token];
  }, []);
  const [grown, setGrown] = useState<{ from: Batch<T>; all: Batch<T> }>();
  const more = useAction();
  const loaded = useRef(version);
  useEffect(() => {
    if (loaded.current !== version) first.reload();
    loaded.current = version;
  }, [version]);

  return (
    <Show from={first}>
      {(from) => {
        const [items, token] = grown?.from === from ? grown.all : from;
        if (items.length === 0) return <div class="empty">{empty}</div>;
        async function grow(): Promise<void> {
          // Counted before it comes, so that a reload that overtakes it reads this page too.
          pages.current++;
          try {
            const [added, next] = await load(token);
            setGrown({ from, all: [[...items, ...added], next] });
          } catch (error) {
            pages.current--;
            throw error;
          }
        }
        return (
          <>
            {children(items)}
            {more.error && (
              <p class="notice danger" role="alert">
                {describeProblem(words, more.error)}
              </p>
            )}
            {token && (
              <button type="button" class="more" aria-disabled={more.busy} onClick={() => more.run(grow)}>
                {words.ui.more}
              </button>
            )}
          </>
        );
      }}
    </Show>
  );
}

/** Pages that have addresses of their own. A page token is encrypted, so it may stand in one. */
export function Pager({
  path,
  query,
  next,
}: {
  path: string;
  query: Route["query"];
  next: string;
}): JSX.Element | null {
  const { ui } = useWords();
  if (!query.page && !next) return null;
  const toTop = (): void => document.querySelector("h1")?.focus();
  return (
    <nav class="row" aria-label={ui.pages} onClickCapture={toTop}>
      {query.page && (
        <Link class="button" to={address(path, { ...query, page: "" })}>
          {ui.firstPage}
        </Link>
      )}
      {next && (
        <Link class="button" to={address(path, { ...query, page: next })}>
          {ui.nextPage}
        </Link>
      )}
    </nav>
  );
}
