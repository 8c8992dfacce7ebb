import type { ConnectError } from "@connectrpc/connect";
import type { ComponentChildren, JSX } from "preact";
import type { Loading } from "./load.ts";

export interface LoadedProps<T> {
  from: Loading<T>;
  /** Each app has its own words. */
  words: { loading: string; retry: string; failed(error: ConnectError): string };
  /** Shown in place of a list that has nothing in it. */
  empty?: ComponentChildren;
  children(value: T): ComponentChildren;
}

/** The loading, failed, empty and ready states of one `useLoad`. */
export function Loaded<T>({ from, words, empty, children }: LoadedProps<T>): JSX.Element {
  if (from.state === "loading") {
    return (
      <p class="loading" role="status">
        {words.loading}
      </p>
    );
  }
  if (from.state === "failed") {
    return (
      <div class="notice danger stack" role="alert">
        <p>{words.failed(from.error)}</p>
        <button type="button" onClick={from.reload}>
          {words.retry}
        </button>
      </div>
    );
  }
  if (empty && Array.isArray(from.value) && from.value.length === 0) return <div class="empty">{empty}</div>;
  return <>{children(from.value)}</>;
}
