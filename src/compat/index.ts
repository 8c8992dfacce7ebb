import type { FastifyPluginAsync } from "fastify";
import type { Core } from "../core/core.ts";
import type { Limiter } from "../limits/limiter.ts";
import type { Endpoint } from "../rpc/endpoint.ts";
import { authzen } from "./authzen/index.ts";
import { govstack } from "./govstack/index.ts";
import { surfaceRoutes } from "./mount.ts";
import { openspp } from "./openspp/index.ts";
import { partner } from "./partner/index.ts";
import { createRpcFactory } from "./rpc.ts";
import type { Surface } from "./surface.ts";

/** Every REST route is in one of these, so a test can walk them all. */
export const surfaces: Surface[] = [openspp, partner, govstack, authzen];

export function restRoutes(core: Core, endpoints: Endpoint[], requestBytes: Limiter): FastifyPluginAsync {
  const rpcFor = createRpcFactory(endpoints);
  return async (app) => {
    for (const surface of surfaces) {
      await app.register(surfaceRoutes(core, rpcFor, surface, requestBytes), { prefix: surface.prefix });
    }
  };
}
