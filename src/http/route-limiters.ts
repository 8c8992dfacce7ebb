import type { FastifyInstance, FastifyRequest } from "fastify";
import { limits } from "../common/limits.ts";
import { createLimiter } from "../limits/limiter.ts";

declare module "fastify" {
  interface FastifyContextConfig {
    /** Set on a route that bounds its calls itself. */
    hasOwnLimiter?: boolean;
  }
}

/**
 * Gives each route that is added from here on its own limiter, so a flood of one refuses no other. A call holds its
 * permit while it is worked on, even if its caller has hung up, but not while a slow caller sends or reads.
 */
export function boundRoutes(app: FastifyInstance): void {
  const leaving = new WeakMap<FastifyRequest, () => void>();
  function leave(request: FastifyRequest): void {
    leaving.get(request)?.();
    leaving.delete(request);
  }

  app.addHook("onRoute", (route) => {
    if (route.config?.hasOwnLimiter) return;
    const limiter = createLimiter(limits.routeCalls, "calls in progress on this route");
    const { handler } = route;
    route.handler = async function (request, reply) {
      limiter.enter(1);
      leaving.set(request, () => limiter.leave(1));
      try {
        return await handler.call(this, request, reply);
      } finally {
        leave(request);
      }
    };
  });
  // A handler that returns its reply is not over until that has been read.
  app.addHook("onSend", (request, _reply, _payload, done) => {
    leave(request);
    done();
  });
}
