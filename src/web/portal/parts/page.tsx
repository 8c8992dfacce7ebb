import { Code, type ConnectError } from "@connectrpc/connect";
import type { ComponentChildren, JSX } from "preact";
import { useEffect, useLayoutEffect, useRef } from "preact/hooks";
import type { Action, Loading } from "../../common/load.ts";
import { Loaded } from "../../common/loaded.tsx";
import { isUnconfirmed, useFailedWrite } from "../../common/writes.ts";
import { useWords, type Words } from "../language.ts";
import { Link } from "../navigation.tsx";

/** Trying again does not help with these. */
const lasting = [Code.FailedPrecondition, Code.InvalidArgument, Code.NotFound, Code.PermissionDenied];

/** The server's own message is for developers, and in English, so only its code is used. */
function explain({ errors }: Words, error: ConnectError): string {
  const { code, cause } = error;
  if (isUnconfirmed(error)) return errors.unconfirmed;
  if (code === Code.Unavailable || code === Code.DeadlineExceeded || cause instanceof TypeError) return errors.offline;
  if (code === Code.ResourceExhausted) return errors.busy;
  if (code === Code.Aborted) return errors.changed;
  if (code === Code.PermissionDenied) return errors.notAllowed;
  return lasting.includes(code) ? errors.notPossible : errors.other;
}

/** A screen's heading. It takes the focus, so that a screen reader says where the person now is. */
export function Title({ children }: { children: string }): JSX.Element {
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => heading.current?.focus({ preventScroll: true }), []);
  useEffect(() => {
    document.title = children;
  }, [children]);
  return (
    <h1 tabIndex={-1} ref={heading}>
      {children}
    </h1>
  );
}

export function Missing(): JSX.Element {
  const { missing } = useWords();
  return (
    <>
      <Title>{missing.title}</Title>
      <p>{missing.text}</p>
      <Link to="/portal" class="button">
        {missing.home}
      </Link>
    </>
  );
}

interface ShowProps<T> {
  from: Loading<T>;
  /** The address named what is loaded, so it may name nothing, or what is someone else's. */
  byAddress?: boolean;
  children(value: T): ComponentChildren;
}

export function Show<T>({ from, byAddress, children }: ShowProps<T>): JSX.Element {
  const words = useWords();
  if (byAddress && from.error && [Code.NotFound, Code.InvalidArgument].includes(from.error.code)) return <Missing />;
  if (from.error && lasting.includes(from.error.code)) {
    return (
      <>
        <Notice tone="danger">{explain(words, from.error)}</Notice>
        <Link to="/portal" class="button">
          {words.missing.home}
        </Link>
      </>
    );
  }
  return (
    <Loaded from={from} words={{ ...words, failed: (error) => explain(words, error) }}>
      {children}
    </Loaded>
  );
}

export function Problem({ of: { error } }: { of: Action }): JSX.Element | null {
  const words = useWords();
  return error ? <Notice tone="danger">{explain(words, error)}</Notice> : null;
}

/** What became of a change that was being made when the session ended. */
export function FailedWriteNotice(): JSX.Element | null {
  const { failedWrite: text } = useWords();
  const failed = useFailedWrite();
  if (!failed) return null;
  const mayBeErased = failed.outcome === "unconfirmed" && failed.method.name === "EraseIndividual";
  return <Notice tone="danger">{mayBeErased ? text.erasure : text[failed.outcome]}</Notice>;
}

interface NoticeProps {
  tone: "good" | "warning" | "danger";
  children: ComponentChildren;
}

/** The outcome of something that the person did. It is announced, and brought into view on a small screen. */
export function Notice({ tone, children }: NoticeProps): JSX.Element {
  const box = useRef<HTMLDivElement>(null);
  useEffect(() => {
    box.current?.scrollIntoView({ block: "nearest" });
  }, []);
  return (
    <div class={`notice ${tone}`} role="alert" ref={box}>
      {children}
    </div>
  );
}

/** Sends the browser to an address that the server has vouched for. */
export function Leave({ to }: { to: string }): JSX.Element {
  useEffect(() => location.replace(to), [to]);
  return (
    <p class="loading" role="status">
      {useWords().returning}
    </p>
  );
}
