import { once, setMaxListeners } from "node:events";
import { type AddressInfo, createServer, isIPv6, type Server } from "node:net";
import { promisify } from "node:util";
import type { OAuthSettings } from "../../auth/oauth/authorize.ts";
import type { OidcSettings } from "../../auth/oidc.ts";
import { byDeadline } from "../../common/batcher.ts";
import { SetupError } from "../../common/errors.ts";
import type { Core } from "../../core/core.ts";
import { isLoopback } from "../../http/loopback.ts";
import type { MetricsSettings } from "../../http/metrics.ts";
import { createHttpServer } from "../../http/server.ts";
import { createAdmission } from "../../limits/admission.ts";
import { createEndpoints } from "../../rpc/dispatch.ts";
import { createGrpcServer } from "../../rpc/grpc.ts";
import { boundListeners } from "../../rpc/grpc-bounds.ts";
import { grpcCredentials } from "../../rpc/grpc-credentials.ts";
import { healthEndpoints } from "../../rpc/health.ts";
import { reflectionEndpoints } from "../../rpc/reflection.ts";
import { bindings } from "../../rpc/services/index.ts";
import type { Tls } from "../../rpc/tls.ts";

export interface ListenSettings extends OAuthSettings, MetricsSettings {
  host: string;
  grpcPort: number;
  httpPort: number;
  corsOrigins: string[];
  oidc: OidcSettings | undefined;
  tls: Tls | undefined;
}

export interface Listeners {
  /** `host:port` */
  grpcAddress: string;
  httpUrl: string;
  /** Ends streams, lets calls in flight finish, and then closes whatever is still open. */
  stop(): Promise<void>;
}

const graceMs = 5000;

const bindProblems: Record<string, string> = {
  EADDRINUSE: "the port is in use",
  EACCES: "this user may not bind that port",
  EADDRNOTAVAIL: "this machine has no such address",
  ENOTFOUND: "there is no such host",
};

async function listen(server: Server, host: string, port: number, flag: string): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: 4096 }), "listening");
    return (server.address() as AddressInfo).port;
  } catch (error) {
    const { code = "" } = error as NodeJS.ErrnoException;
    const remedy = code === "EADDRINUSE" || code === "EACCES" ? flag : "--host";
    throw new SetupError(`cannot listen on ${host}:${port}: ${bindProblems[code] ?? code}; choose another ${remedy}`);
  }
}

/** Fails early, before a database is made or started for a node that could not serve. */
export async function checkPorts({ host, grpcPort, httpPort }: ListenSettings): Promise<void> {
  const [grpc, http] = [createServer(), createServer()];
  try {
    await listen(grpc, host, grpcPort, "--grpc-port");
    await listen(http, host, httpPort, "--http-port");
  } finally {
    await Promise.all([grpc, http].map((probe) => new Promise((closed) => probe.close(closed))));
  }
}

/** Whether tokens and personal data could cross a network unencrypted. */
export function isExposed({ host, tls }: Pick<ListenSettings, "host" | "tls">): boolean {
  return !tls && !isLoopback(host);
}

/** No browser can open the address that means "every address". */
function formatOrigin(scheme: string, host: string, port: number): string {
  const url = URL.parse(`${scheme}://${host}:${port}`);
  return url && !["0.0.0.0", "[::]"].includes(url.hostname)
    ? url.origin
    : new URL(`${scheme}://localhost:${port}`).origin;
}

/** `onBound` hears the HTTP listener's own origin before the first request is served. */
export async function startListeners(
  core: Core,
  settings: ListenSettings,
  onBound: (origin: string) => void,
): Promise<Listeners> {
  const { tls } = settings;
  const scheme = tls ? "https" : "http";
  if (isExposed(settings)) {
    core.log.warn(
      { host: settings.host },
      "serving in clear beyond loopback: tokens and personal data can be read on the network; set --tls-cert and --tls-key, unless a proxy in front encrypts",
    );
  }
  const stop = new AbortController();
  const stopping = stop.signal;
  setMaxListeners(0, stopping); // One for each open stream.
  const isReady = async (): Promise<boolean> =>
    !stopping.aborted &&
    (await byDeadline(Promise.all([core.tail.catchUp(), core.journal.catchUp()]), performance.now() + 2000).then(
      async () => {
        if (core.keys.isBehind?.()) await core.keys.catchUp?.();
        return !core.keys.isBehind?.();
      },
      () => false,
    ));

  const admission = createAdmission();
  const { requestBytes } = admission;
  const own = createEndpoints(core, bindings, stopping, admission);
  const services = [...new Set(own.map(({ method }) => method.parent))];
  const health = healthEndpoints(
    services.map(({ typeName }) => typeName),
    isReady,
  );
  const reflection = reflectionEndpoints([...services, ...new Set(health.map(({ method }) => method.parent))]);
  const endpoints = [...own, ...health, ...reflection];

  const grpc = createGrpcServer(endpoints, {
    stopping,
    requestBytes,
    log: core.log,
    stats: core.stats,
    slowReaderMs: core.slowReaderMs,
  });
  const { server: http } = await createHttpServer(core, endpoints, {
    oauth: settings,
    corsOrigins: settings.corsOrigins,
    oidc: settings.oidc,
    trustProxy: settings.trustProxy,
    tls,
    metrics: settings,
    stopping,
    requestBytes,
    isReady,
  });
  const host = isIPv6(settings.host) ? `[${settings.host}]` : settings.host;
  const httpPort = await listen(http, settings.host, settings.httpPort, "--http-port");
  onBound(formatOrigin(scheme, host, httpPort));
  const grpcPort = await promisify(grpc.bindAsync.bind(grpc))(
    `${host}:${settings.grpcPort}`,
    grpcCredentials(tls),
  ).catch(() => {
    http.close();
    throw new SetupError(`cannot listen on ${host}:${settings.grpcPort}; choose another --grpc-port`);
  });
  boundListeners(grpc);

  return {
    grpcAddress: `${host}:${grpcPort}`,
    httpUrl: `${scheme}://${host}:${httpPort}`,
    async stop() {
      stop.abort();
      const closed = Promise.all([
        new Promise((done) => grpc.tryShutdown(done)),
        new Promise((done) => http.close(done)),
      ]);
      // A kept-alive connection goes idle only once its call is over.
      const sweep = setInterval(() => http.closeIdleConnections(), 50);
      await byDeadline(closed, performance.now() + graceMs).catch(() => {});
      clearInterval(sweep);
      grpc.forceShutdown();
      http.closeAllConnections();
    },
  };
}
