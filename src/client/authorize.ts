import { Code, ConnectError, type Transport } from "@connectrpc/connect";
import { drain } from "./drain.ts";
import { reasonOf } from "./errors.ts";
import type { TokenSource } from "./tokens.ts";

type HeaderInit = ConstructorParameters<typeof Headers>[0];
type Send<T> = (header: Headers, timeoutMs: number | undefined) => Promise<T>;

/** Waits for a token no longer than the call itself would wait. The fetch goes on, since other calls share it. */
function within(token: string | Promise<string>, signal?: AbortSignal, timeoutMs?: number): string | Promise<string> {
  if (typeof token === "string") return token;
  let release = (): void => {};
  return new Promise<string>((resolve, reject) => {
    const cancel = (): void => reject(new ConnectError("the call was cancelled", Code.Canceled));
    const expire = (): void => reject(new ConnectError("no token came in time", Code.DeadlineExceeded));
    const timer = timeoutMs === undefined ? undefined : setTimeout(expire, timeoutMs);
    release = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", cancel);
    };
    signal?.addEventListener("abort", cancel);
    if (signal?.aborted) cancel();
    Promise.resolve(token).then(resolve, reject);
  }).finally(release);
}

async function* replay<T>(taken: T[], rest?: AsyncIterator<T>): AsyncGenerator<T> {
  yield* taken;
  if (rest) yield* { [Symbol.asyncIterator]: () => rest };
}

/** A transport that sends a token with every call, and tries once more with a new one if that is refused. */
export function authorize(transport: Transport, tokens: TokenSource, closed: AbortSignal): Transport {
  async function call<T>(
    signal: AbortSignal | undefined,
    timeoutMs: number | undefined,
    header: HeaderInit,
    send: Send<T>,
  ): Promise<T> {
    const deadline = timeoutMs !== undefined && timeoutMs > 0 ? performance.now() + timeoutMs : undefined;
    const left = (): number | undefined => deadline && Math.max(1, Math.ceil(deadline - performance.now()));
    function tokenFor(refused?: string): string | Promise<string> {
      if (closed.aborted) throw new ConnectError("the client is closed", Code.Canceled);
      return within(tokens(refused), signal, left());
    }
    function sendWith(token: string): Promise<T> {
      const headers = new Headers(header);
      headers.set("authorization", `Bearer ${token}`);
      return send(headers, left() ?? timeoutMs);
    }

    const token = await tokenFor();
    try {
      return await sendWith(token);
    } catch (error) {
      // A call that was refused for its token has had no effect, so even a write is safe to send again.
      if (reasonOf(error) !== "INVALID_TOKEN") throw error;
      const renewed = await tokenFor(token);
      if (renewed === token) throw error;
      return sendWith(renewed);
    }
  }

  return {
    unary: (method, signal, timeoutMs, header, input, context) =>
      call(signal, timeoutMs, header, (headers, ms) => transport.unary(method, signal, ms, headers, input, context)),

    async stream(method, signal, timeoutMs, header, input, context) {
      const requests: (typeof input extends AsyncIterable<infer Request> ? Request : never)[] = [];
      for await (const request of input) requests.push(request);
      return call(signal, timeoutMs, header, async (headers, ms) => {
        const response = await transport.stream(method, signal, ms, headers, replay(requests), context);
        // A stream's refusal comes in place of its first message.
        const messages = drain(response.message);
        const first = await messages.next();
        return { ...response, message: first.done ? replay([]) : replay([first.value], messages) };
      });
    },
  };
}
