import { hash, timingSafeEqual } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import type { FastifyPluginAsync } from "fastify";
import { bearerToken } from "../core/authenticate.ts";
import type { Core } from "../core/core.ts";
import { contentType, createScraper } from "../metrics/scrape.ts";
import { isLoopback } from "./loopback.ts";

export interface MetricsSettings {
  /** If set, every scrape must show it. */
  metricsToken?: string;
  publicUrl?: string;
  trustProxy: string[];
}

const proxyHeaders = ["forwarded", "via", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip"];

const digest = (text: string): Buffer => hash("sha256", text, "buffer");
const leadsHere = (url: string): boolean => isLoopback(URL.parse(url)?.hostname ?? "");

/** Without a token, only this machine may scrape. A proxy on it would make the whole world look like this machine. */
export function mayScrape(settings: MetricsSettings, peer: string, headers: IncomingHttpHeaders): boolean {
  const { metricsToken, publicUrl, trustProxy } = settings;
  if (metricsToken) return timingSafeEqual(digest(bearerToken(headers.authorization) ?? ""), digest(metricsToken));
  const mayHaveSilentProxy = publicUrl !== undefined && !leadsHere(publicUrl) && trustProxy.length === 0;
  return (
    !mayHaveSilentProxy &&
    isLoopback(peer) &&
    leadsHere(`http://${headers[":authority"] ?? headers.host}`) &&
    !proxyHeaders.some((name) => name in headers)
  );
}

export function metricsRoutes(core: Core, settings: MetricsSettings): FastifyPluginAsync {
  const scrape = createScraper(core);
  return async (app) => {
    app.get("/metrics", async ({ socket, headers }, reply) => {
      reply.header("cache-control", "no-store");
      if (mayScrape(settings, socket.remoteAddress ?? "", headers)) return reply.type(contentType).send(await scrape());
      return reply
        .code(401)
        .header("www-authenticate", 'Bearer realm="consentd metrics"')
        .send({ code: "unauthenticated", message: "set CONSENTD_METRICS_TOKEN, and send it as a bearer token" });
    });
  };
}
