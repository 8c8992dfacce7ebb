import { fromJson } from "@bufbuild/protobuf";
import { timestampMs } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, type Transport } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";
import { useCallback, useEffect, useLayoutEffect, useState } from "preact/hooks";
import { type SignInStatus, SignInStatusSchema } from "../../../gen/consentd/v1/sign_in_pb.ts";
import { signedInAsHeader, signedInAsParameter, toSignedInAs } from "../../common/signed-in-as.ts";
import { type Countdown, startCountdown } from "./countdown.ts";
import type { Loading } from "./load.ts";

export type SessionKind = "subject" | "staff";

/** Why the page has stopped showing its person. */
export type Ending = "signedOut" | "ended" | "replaced";

interface State {
  status?: SignInStatus;
  /** Why there is no status yet. */
  error?: ConnectError;
  ending?: Ending;
  /** Set once the end is near. */
  minutesLeft?: number;
  /** The time is up by the countdown, and the page shows nothing while the server is asked. */
  hidden?: boolean;
}

/** The status has a session of the page's kind only while the page may show it. */
export type Session = Loading<SignInStatus> & Pick<State, "ending" | "minutesLeft">;

const warningMinutes = 5;
const statusTimeoutMs = 10_000;
const hiddenTimeoutMs = 3000;
/** The Date header is in whole seconds, so a session with less than this left may have ended. */
const marginMs = 2000;

/** The first person whom this page showed. It never acts for another: that takes a new page, with nothing left over. */
let shown: string | undefined;
let state: State = {};
let countdown: Countdown | undefined;
let checks = 0;
const changed = "consentd-session-changed";
const otherTabs = new BroadcastChannel(changed);

function update(next: State): void {
  state = next;
  dispatchEvent(new Event(changed));
}

function end(kind: SessionKind, ending: Ending, status = state.status): void {
  countdown = undefined;
  const isKnown = ending === "ended" && state.ending === "signedOut";
  update({ status: status && { ...status, [kind]: undefined }, ending: isKnown ? state.ending : ending });
}

async function fetchStatus(): Promise<{ status: SignInStatus; now: number }> {
  const patience = new AbortController();
  setTimeout(() => patience.abort(), state.hidden ? hiddenTimeoutMs : statusTimeoutMs);
  const response = await fetch("/auth/session", { signal: patience.signal }).catch(() => undefined);
  if (!response?.ok) throw new ConnectError("the session could not be read", Code.Unavailable);
  const status = fromJson(SignInStatusSchema, await response.json(), { ignoreUnknownFields: true });
  return { status, now: Date.parse(response.headers.get("date") ?? "") || Date.now() };
}

function apply(kind: SessionKind, status: SignInStatus, now: number): void {
  const session = status[kind];
  const left = session?.expireTime ? timestampMs(session.expireTime) - now : 0;
  const who = session && left > marginMs ? toSignedInAs(session) : undefined;
  if (who !== undefined && shown === undefined) {
    shown = who;
    otherTabs.postMessage(kind);
  }
  if (shown === undefined) update({ status: { ...status, [kind]: undefined } });
  else if (who !== shown) end(kind, who === undefined ? "ended" : "replaced", status);
  else {
    countdown = startCountdown(left);
    update({ status, minutesLeft: toWarning(left) });
  }
}

/** Asks who is signed in. With no answer the page stays as it is, unless a call has just been `refused`. */
async function check(kind: SessionKind, refused = false): Promise<void> {
  const turn = ++checks;
  try {
    const { status, now } = await fetchStatus();
    if (turn === checks) apply(kind, status, now);
  } catch (error) {
    if (state.hidden || (refused && countdown)) end(kind, "ended");
    else if (!state.status) update({ error: ConnectError.from(error) });
  }
}

function toWarning(leftMs: number): number | undefined {
  const minutes = Math.ceil(leftMs / 60_000);
  return minutes <= warningMinutes ? minutes : undefined;
}

function tick(kind: SessionKind): void {
  const left = countdown?.left();
  if (left === undefined || state.hidden) return;
  if (left > 0 && toWarning(left) === state.minutesLeft) return;
  update(left > 0 ? { ...state, minutesLeft: toWarning(left) } : { ...state, hidden: true });
  // If it was only the clock that was set forward, the server's answer brings the page back as it was.
  check(kind);
}

function toHeaders(kind: SessionKind): Record<string, string> {
  return { "consentd-session": kind, [signedInAsHeader]: shown ?? "" };
}

/** Calls as the person whom the page shows. The cookie is HttpOnly, so the page only names it. */
export function sessionTransport(kind: SessionKind): Transport {
  function noticeRefusal(error: unknown): never {
    if (ConnectError.from(error).code === Code.Unauthenticated) check(kind, true);
    throw error;
  }
  // A stream fails as it is read, and not as it is opened.
  async function* watch<T>(messages: AsyncIterable<T>): AsyncIterable<T> {
    try {
      yield* messages;
    } catch (error) {
      noticeRefusal(error);
    }
  }
  return createConnectTransport({
    baseUrl: location.origin,
    interceptors: [
      (next) => async (request) => {
        for (const [name, value] of Object.entries(toHeaders(kind))) request.header.set(name, value);
        const reply = await next(request).catch(noticeRefusal);
        return reply.stream ? { ...reply, message: watch(reply.message) } : reply;
      },
    ],
  });
}

/** An address under `/oauth` that works only for the person whom the page shows. */
export function addSignedInAs(address: string): string {
  const url = new URL(address, location.origin);
  url.searchParams.set(signedInAsParameter, shown ?? "");
  return url.href;
}

/** Who is signed in, kept current. Use it once in a page. */
export function useSession(kind: SessionKind): Session {
  const [{ status, error, hidden, ...rest }, setState] = useState(state);
  useLayoutEffect(() => {
    document.documentElement.style.opacity = hidden ? "0" : "";
  }, [hidden]);
  useEffect(() => {
    const leaving = new AbortController();
    const { signal } = leaving;
    function wake(): void {
      tick(kind);
      if (!document.hidden) check(kind);
    }
    addEventListener(changed, () => setState(state), { signal });
    for (const name of ["visibilitychange", "online"]) addEventListener(name, wake, { signal });
    addEventListener("pageshow", ({ persisted }) => persisted && wake(), { signal });
    otherTabs.onmessage = ({ data }) => data === kind && check(kind);
    const timer = setInterval(() => tick(kind), 1000);
    check(kind);
    return () => {
      leaving.abort();
      clearInterval(timer);
    };
  }, [kind]);
  const reload = useCallback(() => {
    if (!state.status) update({});
    check(kind);
  }, [kind]);
  if (status) return { state: "ready", value: status, reload, ...rest };
  return error ? { state: "failed", error, reload } : { state: "loading", reload };
}

/**
 * Ends the session of the person whom the page shows. On the approval screen of `requestId`, it may return the path
 * of the authorization that the next person can take up.
 */
export async function signOut(kind: SessionKind, requestId = ""): Promise<string | undefined> {
  const query = new URLSearchParams({ as: kind, request: requestId });
  const sent = fetch(`/auth/sign-out?${query}`, { method: "POST", headers: toHeaders(kind) });
  const response = await sent.catch(() => undefined);
  if (!response?.ok) {
    // Someone else may be signed in, or only the reply may be lost.
    await check(kind);
    if (countdown) throw new ConnectError("signing out failed", Code.Unavailable);
    return undefined;
  }
  const returnTo = response.status === 200 ? (await response.json()).returnTo : undefined;
  checks++;
  end(kind, "signedOut");
  otherTabs.postMessage(kind);
  return returnTo;
}
