import { fromJson } from "@bufbuild/protobuf";
import { Code, ConnectError, type Transport } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";
import { useEffect } from "preact/hooks";
import { type SignInStatus, SignInStatusSchema } from "../../../gen/consentd/v1/sign_in_pb.ts";
import { type Loading, useLoad } from "./load.ts";

export type SessionKind = "subject" | "staff";

const sessionEnded = "consentd-session-ended";

/** Calls as whoever is signed in. The cookie is HttpOnly, so the page only names it. */
export function sessionTransport(kind: SessionKind): Transport {
  return createConnectTransport({
    baseUrl: location.origin,
    interceptors: [
      (next) => async (request) => {
        request.header.set("Consentd-Session", kind);
        try {
          return await next(request);
        } catch (error) {
          if (ConnectError.from(error).code === Code.Unauthenticated) dispatchEvent(new Event(sessionEnded));
          throw error;
        }
      },
    ],
  });
}

async function fetchStatus(signal: AbortSignal): Promise<SignInStatus> {
  const response = await fetch("/auth/session", { signal });
  if (!response.ok) throw new ConnectError("the session could not be read", Code.Unavailable);
  return fromJson(SignInStatusSchema, await response.json(), { ignoreUnknownFields: true });
}

/** Who is signed in. Asks again when a call finds the session gone, and when its time is up. */
export function useSession(kind: SessionKind): Loading<SignInStatus> {
  const status = useLoad(fetchStatus, []);
  const end = status.value?.[kind]?.expireTime?.seconds;
  useEffect(() => {
    addEventListener(sessionEnded, status.reload);
    return () => removeEventListener(sessionEnded, status.reload);
  }, [status.reload]);
  // So that a screen left open does not go on showing personal data. The floor allows for a clock that is ahead.
  useEffect(() => {
    if (end === undefined) return undefined;
    const timer = setTimeout(status.reload, Math.max(Number(end + 2n) * 1000 - Date.now(), 30_000));
    return () => clearTimeout(timer);
  }, [end, status.value, status.reload]);
  return status;
}

/** Ends the session, and has `useSession` notice. */
export async function signOut(kind: SessionKind): Promise<void> {
  const response = await fetch(`/auth/sign-out?as=${kind}`, { method: "POST" });
  if (!response.ok) throw new ConnectError("signing out failed", Code.Unavailable);
  dispatchEvent(new Event(sessionEnded));
}
