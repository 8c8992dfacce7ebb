import { Code, ConnectError } from "@connectrpc/connect";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Event } from "../../../gen/consentd/v1/event_pb.ts";
import { consentApi } from "./api.ts";
import { useDesk } from "./desk.ts";

export type WatchState = "connecting" | "live" | "reconnecting" | "paused";

/** A heartbeat comes at least every 5 s, so a stream that is silent for longer than this is dead. */
const silenceMs = 12_000;
const longestWaitMs = 15_000;

function useVisible(): boolean {
  const [visible, setVisible] = useState(!document.hidden);
  useEffect(() => {
    const look = (): void => setVisible(!document.hidden);
    document.addEventListener("visibilitychange", look);
    return () => document.removeEventListener("visibilitychange", look);
  }, []);
  return visible;
}

interface WatchOptions {
  paused?: boolean;
  /** How many positions before now to start. */
  backlog?: bigint;
  onEvents(events: Event[]): void;
  /** The stream begins afresh, at first or after a restore. What was learned before may be out of date. */
  onStart(): void;
}

/** Follows the events, resuming where it left off after any break. */
export function useWatch(options: WatchOptions): WatchState {
  const { can, recheckSession } = useDesk();
  const latest = useRef(options);
  latest.current = options;
  const start = useRef<{ case: "resumeToken"; value: string } | { case: "afterPosition"; value: bigint } | undefined>(
    undefined,
  );
  const [state, setState] = useState<WatchState>("connecting");
  // Over HTTP/1.1 a browser has six connections to a host, and hidden tabs must not use them up.
  const running = useVisible() && !options.paused && can("events:watch");

  useEffect(() => {
    if (!running) return undefined;
    let stopped = false;
    let failures = 0;
    let stream: AbortController;
    let timer: number;

    function expectNews(): void {
      clearTimeout(timer);
      timer = setTimeout(() => stream.abort(), silenceMs);
    }

    async function follow(): Promise<void> {
      const { backlog } = latest.current;
      let wait = 0;
      stream = new AbortController();
      expectNews();
      try {
        for await (const message of consentApi.watchEvents({ start: start.current }, { signal: stream.signal })) {
          if (stopped) return;
          if (!start.current) latest.current.onStart();
          if (backlog && !start.current) {
            start.current = {
              case: "afterPosition",
              value: message.position > backlog ? message.position - backlog : 0n,
            };
            break;
          }
          start.current = { case: "resumeToken", value: message.resumeToken };
          failures = 0;
          expectNews();
          setState("live");
          if (message.events.length > 0) latest.current.onEvents(message.events);
        }
      } catch (error) {
        if (stopped) return;
        const { code } = ConnectError.from(error);
        if (code === Code.Unauthenticated || code === Code.PermissionDenied) recheckSession();
        if (code === Code.OutOfRange) start.current = undefined;
        setState("reconnecting");
        wait = Math.min(longestWaitMs, 500 * 2 ** failures++) * (0.5 + Math.random() / 2);
      }
      stream.abort();
      clearTimeout(timer);
      if (!stopped) timer = setTimeout(follow, wait);
    }

    setState("connecting");
    follow();
    return () => {
      stopped = true;
      clearTimeout(timer);
      stream.abort();
    };
  }, [running]);

  return running ? state : "paused";
}
