import type { FastifyPluginAsync, FastifyReply } from "fastify";
import type { Core } from "../access/core.ts";
import { invalid } from "../common/errors.ts";
import type { Endpoint } from "../rpc/endpoint.ts";
import { sendFailure } from "./errors.ts";
import { govstack } from "./govstack/index.ts";
import { surfaceRoutes } from "./mount.ts";
import { openspp } from "./openspp/index.ts";
import { partner } from "./partner/index.ts";
import { createRpcFactory } from "./rpc.ts";
import type { Surface } from "./surface.ts";

/** Every REST route is in one of these, so a test can walk them all. */
export const surfaces: Surface[] = [openspp, partner, govstack];

function surfaceAt(url: string): Surface | undefined {
  return surfaces.find(({ prefix }) => url.startsWith(`${prefix}/`));
}

/** Evens out what clients escape differently: `$` before an action, and `#` or UTF-8 sent raw in an identifier. */
export function evenUrl(url: string): string {
  if (!surfaceAt(url)) return url;
  return url.replaceAll("/%24", "/$").replace(/[#\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
}

/** Answers for a path that the router cannot decode. Undefined if the path is no surface's. */
export function refuseBadPath(url: string, reply: FastifyReply): FastifyReply | undefined {
  const surface = surfaceAt(url);
  return surface && sendFailure(surface, reply, invalid("path", "must be percent-encoded UTF-8"));
}

export function restRoutes(core: Core, endpoints: Endpoint[]): FastifyPluginAsync {
  const rpcFor = createRpcFactory(endpoints);
  return async (app) => {
    for (const surface of surfaces) {
      await app.register(surfaceRoutes(core, rpcFor, surface), { prefix: surface.prefix });
    }
  };
}
