import { request as httpRequest, type IncomingMessage } from "node:http";
import { request as httpsRequest, type RequestOptions } from "node:https";
import { json } from "node:stream/consumers";
import type { DescService } from "@bufbuild/protobuf";
import { type Client, Code, ConnectError, createClient, type Interceptor } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { z } from "zod";
import { drain } from "../client/drain.ts";
import { SetupError } from "../common/errors.ts";
import { readJson } from "./files.ts";
import type { RemoteSettings } from "./remote-options.ts";
import { readCertificates } from "./tls.ts";

/** A running server, as a command sees it. */
export interface Remote {
  /** The client whose credentials are used. */
  clientId: string;
  /** Calls carry a token, which is renewed as it ends. A stream that it outlives must be opened again. */
  client<S extends DescService>(service: S): Client<S>;
  /** A public document, such as the keys. */
  get(path: string): Promise<unknown>;
}

/** The server refused the client's secret, so trying again cannot help. */
export class CredentialsError extends SetupError {}

const timeoutMs = 15_000;
const credentialsShape = z.object({ clientId: z.string().min(1), clientSecret: z.string().min(1) });
const tokenShape = z.object({ access_token: z.string().regex(/^[\x21-\x7e]+$/), expires_in: z.number().positive() });

export function parseBaseUrl(text: string): string {
  const url = URL.parse(text);
  if (!url || !["http:", "https:"].includes(url.protocol) || url.username || url.password || url.search) {
    throw new SetupError("--url must be the server's HTTP address, such as http://localhost:8080");
  }
  return url.origin + url.pathname.replace(/\/+$/, "");
}

/** Not `fetch`, which takes no authorities of its own. Follows no redirect, which could take the secret elsewhere. */
async function request(
  baseUrl: string,
  path: string,
  options: RequestOptions,
  body?: string,
): Promise<[status: number, body: unknown]> {
  const send = baseUrl.startsWith("https:") ? httpsRequest : httpRequest;
  try {
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      send(baseUrl + path, { ...options, signal: AbortSignal.timeout(timeoutMs) }, resolve)
        .on("error", reject)
        .end(body);
    });
    return [reply.statusCode ?? 0, await json(reply).catch(() => undefined)];
  } catch (error) {
    const { name, code = name } = error as NodeJS.ErrnoException;
    const why = name === "AbortError" ? "no answer" : code;
    const remedy = /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(why)
      ? "name its certificate's authority in --ca-file"
      : "start the server, or check --url";
    throw new SetupError(`cannot reach ${baseUrl} (${why}); ${remedy}`);
  }
}

function unexpected(baseUrl: string, path: string, status: number): SetupError {
  const remedy = status >= 500 || status === 429 ? "try again later" : "check that --url is consentd's HTTP address";
  return new SetupError(`${baseUrl}${path} gave an unexpected answer (HTTP ${status}); ${remedy}`);
}

/** Reads the credentials and gets a first token, so that a wrong address or secret is reported before any work. */
export async function connectRemote(settings: RemoteSettings): Promise<Remote> {
  const baseUrl = parseBaseUrl(settings.url);
  if (settings.caFile !== undefined && !baseUrl.startsWith("https:")) {
    throw new SetupError("--ca-file needs a --url that begins with https://");
  }
  const trust = settings.caFile === undefined ? {} : { ca: readCertificates("--ca-file", settings.caFile) };
  const wanted = 'JSON with "clientId" and "clientSecret"';
  const { clientId, clientSecret } =
    settings.client ?? readJson("--credentials", settings.credentials, credentialsShape, wanted);
  const basic = Buffer.from([clientId, clientSecret].map(encodeURIComponent).join(":")).toString("base64");

  async function fetchToken(): Promise<{ value: string; renewAt: number }> {
    const headers = { authorization: `Basic ${basic}`, "content-type": "application/x-www-form-urlencoded" };
    const form = "grant_type=client_credentials";
    const [status, body] = await request(baseUrl, "/oauth/token", { ...trust, method: "POST", headers }, form);
    if (status === 401 || (body as { error?: string } | undefined)?.error === "invalid_client") {
      throw new CredentialsError(`${baseUrl} refused the credentials in ${settings.credentials}; check --credentials`);
    }
    const { data } = tokenShape.safeParse(body);
    if (!data) throw unexpected(baseUrl, "/oauth/token", status);
    return { value: data.access_token, renewAt: Date.now() + data.expires_in * 900 };
  }

  let token = await fetchToken();
  let renewing: Promise<typeof token> | undefined;
  /** Calls that find the same token spent share one renewal. */
  async function renew(spent: typeof token): Promise<void> {
    if (spent !== token) return;
    renewing ??= fetchToken().finally(() => {
      renewing = undefined;
    });
    token = await renewing;
  }

  const authorize: Interceptor = (next) => async (call) => {
    if (Date.now() >= token.renewAt) await renew(token);
    const used = token;
    const isRefused = (error: unknown): boolean => ConnectError.from(error).code === Code.Unauthenticated;
    async function* watched<T>(messages: AsyncIterable<T>): AsyncIterable<T> {
      try {
        yield* drain(messages);
      } catch (error) {
        if (isRefused(error)) used.renewAt = 0;
        throw error;
      }
    }
    call.header.set("authorization", `Bearer ${used.value}`);
    try {
      const reply = await next(call);
      return reply.stream ? { ...reply, message: watched(reply.message) } : reply;
    } catch (error) {
      if (!isRefused(error)) throw error;
      await renew(used);
      if (call.stream) throw error;
      call.header.set("authorization", `Bearer ${token.value}`);
      return next(call);
    }
  };

  const transport = createConnectTransport({
    baseUrl,
    httpVersion: "1.1",
    nodeOptions: trust,
    interceptors: [authorize],
    defaultTimeoutMs: 120_000,
    // Compressing would cost the server more than sending does.
    acceptCompression: [],
  });
  return {
    clientId,
    client: (service) => createClient(service, transport),
    async get(path) {
      const [status, body] = await request(baseUrl, path, trust);
      if (status !== 200 || body === undefined) throw unexpected(baseUrl, path, status);
      return body;
    },
  };
}

/** Runs a command's work against a server, and turns a failed call into one line for the operator. */
export async function withRemote<T>(settings: RemoteSettings, work: (remote: Remote) => Promise<T>): Promise<T> {
  try {
    return await work(await connectRemote(settings));
  } catch (error) {
    if (!(error instanceof ConnectError)) throw error;
    if (error.cause instanceof SetupError) throw error.cause;
    throw new SetupError(
      `a call to ${parseBaseUrl(settings.url)} failed: ${error.rawMessage.replace(/\p{Cc}+/gu, " ")}`,
    );
  }
}
