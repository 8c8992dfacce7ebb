import { type Client, createClient, type Transport } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-web";
import { AdminService } from "../../gen/consentd/v1/admin_service_pb.ts";
import { AuditService } from "../../gen/consentd/v1/audit_service_pb.ts";
import { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";
import { authorize } from "./authorize.ts";
import { guardBehalf } from "./behalf.ts";
import { type DecisionCache, openCache } from "./cache.ts";
import type { CacheOptions } from "./options.ts";
import { createOwnWrites, trackWrites } from "./own-writes.ts";
import { type ClientCredentials, createTokenSource, type TokenSource } from "./tokens.ts";

interface Connection {
  /** The HTTP listener, such as `http://127.0.0.1:8080`. Needed unless both `transport` and `token` are given. */
  url?: string;
  /** Any Connect transport. The default is the Connect protocol over `fetch`, to `url`. */
  transport?: Transport;
}

/** A `token` function must always speak for the same caller: cached answers are that caller's. */
export type ClientOptions = Connection & (ClientCredentials | { token: TokenSource });

export interface ConsentdClient {
  consent: Client<typeof ConsentService>;
  registry: Client<typeof RegistryService>;
  audit: Client<typeof AuditService>;
  admin: Client<typeof AdminService>;
  /** Starts a decision cache, and the stream that keeps it right. */
  openCache(options?: CacheOptions): DecisionCache;
  /** Closes every cache and refuses further calls. It rejects if cached uses could not be reported. */
  close(): Promise<void>;
}

function toBaseUrl({ url }: Connection): string {
  if (!url || !/^https?:\/\//i.test(url)) throw new TypeError("url: must be consentd's http or https address");
  return url.replace(/\/+$/, "");
}

function chooseTokenSource(options: ClientOptions, closed: AbortSignal): TokenSource {
  if ("token" in options) {
    if (typeof options.token !== "function") throw new TypeError("token: must be a function that gives a token");
    return options.token;
  }
  if (!options.clientId || !options.clientSecret) throw new TypeError("give clientId and clientSecret, or token");
  return createTokenSource(`${toBaseUrl(options)}/oauth/token`, options, closed);
}

/** Typed clients for the four services. Nothing is sent until the first call. */
export function createConsentdClient(options: ClientOptions): ConsentdClient {
  const closing = new AbortController();
  const authorized = authorize(
    options.transport ?? createConnectTransport({ baseUrl: toBaseUrl(options), useBinaryFormat: true }),
    chooseTokenSource(options, closing.signal),
    closing.signal,
  );
  const writes = createOwnWrites();
  const transport = guardBehalf(trackWrites(authorized, writes));
  const consent = createClient(ConsentService, transport);
  const audit = createClient(AuditService, transport);
  const clientId = "token" in options ? undefined : options.clientId;
  const caches = new Set<DecisionCache>();

  return {
    consent,
    audit,
    registry: createClient(RegistryService, transport),
    admin: createClient(AdminService, transport),
    openCache(cacheOptions = {}) {
      if (closing.signal.aborted) throw new Error("the client is closed");
      const cache = openCache({ consent, audit, clientId, writes, onClosed: () => caches.delete(cache) }, cacheOptions);
      caches.add(cache);
      return cache;
    },
    async close() {
      const results = await Promise.allSettled([...caches].map((cache) => cache.close()));
      closing.abort();
      for (const result of results) if (result.status === "rejected") throw result.reason;
    },
  };
}
