import { setTimeout as sleep } from "node:timers/promises";
import { create } from "@bufbuild/protobuf";
import {
  Health,
  type HealthCheckRequest,
  HealthCheckRequestSchema,
  HealthCheckResponseSchema,
  HealthCheckResponse_ServingStatus as Status,
} from "../../gen/health/v1/health_pb.ts";
import { notFound } from "../common/errors.ts";
import { decodeRequest } from "./decoding/decode.ts";
import type { Endpoint, Received } from "./endpoint.ts";
import { shuttingDown } from "./failures.ts";

const watchEveryMs = 1000;

function parseService(request: Received): string {
  return (decodeRequest(HealthCheckRequestSchema, request) as HealthCheckRequest).service;
}

/** `grpc.health.v1`. Every service is as healthy as the node is ready. */
export function healthEndpoints(services: string[], isReady: () => Promise<boolean>): Endpoint[] {
  async function checkStatus(service: string): Promise<Status> {
    if (service !== "" && !services.includes(service)) return Status.SERVICE_UNKNOWN;
    return (await isReady()) ? Status.SERVING : Status.NOT_SERVING;
  }

  return [
    {
      kind: "unary",
      method: Health.method.check,
      async call(request) {
        const status = await checkStatus(parseService(request));
        if (status === Status.SERVICE_UNKNOWN) throw notFound("service", "service");
        return create(HealthCheckResponseSchema, { status });
      },
    },
    {
      kind: "unary",
      method: Health.method.list,
      async call(request) {
        decodeRequest(Health.method.list.input, request);
        const status = await checkStatus("");
        return create(Health.method.list.output, {
          statuses: Object.fromEntries(["", ...services].map((name) => [name, { status }])),
        });
      },
    },
    {
      kind: "server_streaming",
      method: Health.method.watch,
      async *call(request, _exchange, signal) {
        const service = parseService(request);
        for (let last: Status | undefined; ; await sleep(watchEveryMs, undefined, { signal }).catch(() => {})) {
          const status = await checkStatus(service);
          if (status !== last) yield create(HealthCheckResponseSchema, { status });
          if (signal.aborted) throw shuttingDown();
          last = status;
        }
      },
    },
  ];
}
