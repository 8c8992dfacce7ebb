import { ConnectError } from "@connectrpc/connect";
import { useCallback, useEffect, useMemo, useRef, useState } from "preact/hooks";

type Outcome<T> =
  | { state: "loading"; value?: undefined; error?: undefined }
  | { state: "failed"; value?: undefined; error: ConnectError }
  | { state: "ready"; value: T; error?: undefined };

/** `reload` keeps a value on show until the new one comes. */
export type Loading<T> = Outcome<T> & { reload(): void };

/** Runs `load` at first and whenever `inputs` change. A value is never shown for inputs other than its own. */
export function useLoad<T>(load: (signal: AbortSignal) => Promise<T>, inputs: unknown[]): Loading<T> {
  const key = useMemo(() => ({}), inputs);
  const [round, setRound] = useState(0);
  const [last, setLast] = useState<{ key: object; outcome: Outcome<T> }>();
  useEffect(() => {
    const leaving = new AbortController();
    const settle = (outcome: Outcome<T>): void => {
      if (!leaving.signal.aborted) setLast({ key, outcome });
    };
    load(leaving.signal).then(
      (value) => settle({ state: "ready", value }),
      (error) => settle({ state: "failed", error: ConnectError.from(error) }),
    );
    return () => leaving.abort();
  }, [key, round]);
  const reload = useCallback(() => {
    setLast((shown) => (shown?.outcome.state === "ready" ? shown : undefined));
    setRound((count) => count + 1);
  }, []);
  return { ...(last?.key === key ? last.outcome : { state: "loading" }), reload };
}

export interface Action {
  busy: boolean;
  error: ConnectError | undefined;
  /** Does nothing while an earlier run is under way, so a double tap acts once. */
  run(work: () => Promise<unknown>): Promise<void>;
}

/** The state of what a button does. */
export function useAction(): Action {
  const running = useRef(false);
  const [state, setState] = useState<Omit<Action, "run">>({ busy: false, error: undefined });
  async function run(work: () => Promise<unknown>): Promise<void> {
    if (running.current) return;
    running.current = true;
    setState({ busy: true, error: undefined });
    let error: ConnectError | undefined;
    try {
      await work();
    } catch (thrown) {
      error = ConnectError.from(thrown);
    }
    running.current = false;
    setState({ busy: false, error });
  }
  return { ...state, run };
}
