import { once } from "node:events";
import { request } from "node:http";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { WebhookOutcome } from "../../../gen/consentd/v1/webhook_pb.ts";
import { fixedAddresses, hostOf, isAllowed } from "./addresses.ts";

export interface Network {
  /** The private or special ranges that the operator allows. */
  ranges: readonly string[];
  resolve(host: string, signal: AbortSignal): Promise<string[]>;
}

export interface WebhookRequest {
  url: string;
  headers: Record<string, string>;
  body: string;
}

export interface Result {
  outcome: WebhookOutcome;
  httpStatus?: number;
}

/** How long an address gets to accept a connection when there is another to try. */
const fallbackMs = 2000;

async function connectToAny([host, ...others]: string[], port: number, signal: AbortSignal): Promise<Socket> {
  signal.throwIfAborted();
  const socket = connect({ host, port, signal }).on("error", () => {}); // Whoever is using it hears of errors too.
  try {
    await once(socket, "connect", { signal: others.length > 0 ? AbortSignal.timeout(fallbackMs) : undefined });
    return socket;
  } catch (error) {
    socket.destroy();
    if (others.length === 0) throw error;
    return connectToAny(others, port, signal);
  }
}

/** Sends a request over an open socket, so with no agent, proxy or redirect. The response's body is never read. */
function exchange(socket: Socket, url: URL, { headers, body }: WebhookRequest, signal: AbortSignal): Promise<number> {
  return new Promise((resolve, reject) => {
    const options = { method: "POST", headers: { ...headers, host: url.host }, signal, createConnection: () => socket };
    request(url, { ...options, protocol: "http:" }, (response) => resolve(response.statusCode ?? 0))
      .on("error", reject)
      .on("close", () => reject(new Error("closed without a response")))
      .end(body);
  });
}

/**
 * Makes one attempt, and never throws. The name is resolved once and the socket is opened to an address that was
 * judged, so a name cannot pass the guard with one address and then lead to another.
 */
export async function post(network: Network, outgoing: WebhookRequest, signal: AbortSignal): Promise<Result> {
  let socket: Socket | undefined;
  let failure: WebhookOutcome = WebhookOutcome.NAME_NOT_RESOLVED;
  try {
    const url = new URL(outgoing.url);
    const host = hostOf(url);
    const secure = url.protocol === "https:";
    const found = fixedAddresses(host) ?? (await network.resolve(host, signal));
    if (found.length === 0) throw new Error("no address");
    const allowed = found.filter((address) => isAllowed(address, network.ranges));
    if (allowed.length === 0) return { outcome: WebhookOutcome.ADDRESS_NOT_ALLOWED };

    failure = WebhookOutcome.CONNECTION_FAILED;
    socket = await connectToAny(allowed, Number(url.port || (secure ? 443 : 80)), signal);
    if (secure) {
      failure = WebhookOutcome.TLS_FAILED;
      socket = connectTls({ socket, host, servername: isIP(host) ? undefined : host }).on("error", () => {});
      await once(socket, "secureConnect", { signal });
      failure = WebhookOutcome.CONNECTION_FAILED;
    }
    const httpStatus = await exchange(socket, url, outgoing, signal);
    return {
      outcome: httpStatus >= 200 && httpStatus < 300 ? WebhookOutcome.DELIVERED : WebhookOutcome.REJECTED,
      httpStatus,
    };
  } catch {
    // The error's own words may quote the URL or the endpoint.
    return { outcome: signal.aborted ? WebhookOutcome.TIMED_OUT : failure };
  } finally {
    socket?.destroy();
  }
}
