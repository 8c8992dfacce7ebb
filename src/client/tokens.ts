import { Code, ConnectError } from "@connectrpc/connect";
import { createStopwatch } from "./time.ts";

/** Gives the token for a call. After the server has refused one, it is called once more, with that token. */
export type TokenSource = (refused?: string) => string | Promise<string>;

export interface ClientCredentials {
  clientId: string;
  clientSecret: string;
  /** Ask for only these of the client's scopes. A cache needs `access:check` and `events:watch`. */
  scopes?: readonly string[];
}

const timeoutMs = 10_000;
/** The part of its life for which a token is used. */
const usedLife = 0.9;
const codes: Record<number, Code> = {
  400: Code.Unauthenticated,
  401: Code.Unauthenticated,
  429: Code.ResourceExhausted,
};

async function fetchToken(
  url: string,
  { clientId, clientSecret, scopes }: ClientCredentials,
  signal: AbortSignal,
): Promise<{ token: string; lifeMs: number }> {
  const response = await fetch(url, {
    method: "POST",
    headers: { authorization: `Basic ${btoa(`${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`)}` },
    body: new URLSearchParams({ grant_type: "client_credentials", ...(scopes && { scope: scopes.join(" ") }) }),
    redirect: "error",
    signal,
  }).catch((error) => {
    throw new ConnectError("no token: the token endpoint did not answer", Code.Unavailable, {}, [], error);
  });
  const body = ((await response.json().catch(() => null)) ?? {}) as Record<string, unknown>;
  if (response.ok && typeof body.access_token === "string") {
    return { token: body.access_token, lifeMs: Number(body.expires_in ?? Infinity) * 1000 };
  }
  const code = codes[response.status] ?? Code.Unavailable;
  throw new ConnectError(`no token: ${body.error_description ?? body.error ?? `HTTP ${response.status}`}`, code);
}

/** Tokens by the client-credentials grant, renewed on demand. Concurrent callers share one fetch. */
export function createTokenSource(url: string, credentials: ClientCredentials, closed: AbortSignal): TokenSource {
  const stopwatch = createStopwatch();
  let held: { token: string; renewAt: number } | undefined;
  let fetching: Promise<string> | undefined;

  async function renew(): Promise<string> {
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const timer = setTimeout(end, timeoutMs);
    closed.addEventListener("abort", end);
    try {
      const askedAt = stopwatch();
      const { token, lifeMs } = await fetchToken(url, credentials, ending.signal);
      held = { token, renewAt: askedAt + lifeMs * usedLife };
      return token;
    } finally {
      clearTimeout(timer);
      closed.removeEventListener("abort", end);
      fetching = undefined;
    }
  }

  return (refused) => {
    if (held && held.token !== refused && stopwatch() < held.renewAt) return held.token;
    held = undefined;
    fetching ??= renew();
    return fetching;
  };
}
