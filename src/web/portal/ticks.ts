import { useState } from "preact/hooks";
import type { ConsentRequest } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { withStorage } from "./storage.ts";

/** What the person has ticked. Nothing is at first: a box that was ticked for them is no sign of their will. */
export type Ticked = ReadonlySet<string>;

/** Ticks, and the terms that they were made on. */
interface Kept {
  etag: string;
  ticks: string[];
}

// The tab's storage outlasts a reload. Phones are shared, so each key names the person as well as the request.
const prefix = "consentd-ticks ";

/** Removes all ticks but those of whoever is signed in, if anyone is. */
export function forgetOthersTicks(me: string | undefined): void {
  withStorage("sessionStorage", (storage) => {
    for (const key of Object.keys(storage)) {
      if (key.startsWith(prefix) && !key.startsWith(`${prefix}${me} `)) storage.removeItem(key);
    }
  });
}

interface Ticks {
  ticked: Ticked;
  /** They had ticked something, and the request has changed since. */
  wereCleared: boolean;
  setTicked(ticked: Ticked): void;
}

export function useTicks(me: string, { id, etag }: ConsentRequest): Ticks {
  const key = `${prefix}${me} ${id}`;
  const [kept, setKept] = useState<Kept | undefined>(() =>
    withStorage("sessionStorage", (storage) => JSON.parse(storage.getItem(key) ?? "null")),
  );
  const isCurrent = kept?.etag === etag;
  return {
    ticked: new Set(isCurrent ? kept.ticks : []),
    wereCleared: !isCurrent && !!kept?.ticks.length,
    setTicked(ticked) {
      const next = { etag, ticks: [...ticked] };
      setKept(next);
      withStorage("sessionStorage", (storage) => storage.setItem(key, JSON.stringify(next)));
    },
  };
}
