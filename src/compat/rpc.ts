import { create, type DescMessage, type Message, type MessageInitShape, type MessageShape } from "@bufbuild/protobuf";
import type { AdminService } from "../../gen/consentd/v1/admin_service_pb.ts";
import type { AuditService } from "../../gen/consentd/v1/audit_service_pb.ts";
import type { ConsentService } from "../../gen/consentd/v1/consent_service_pb.ts";
import type { RegistryService } from "../../gen/consentd/v1/registry_service_pb.ts";
import type { Failure } from "../common/errors.ts";
import type { Trace } from "../common/trace.ts";
import { createExchange, type Endpoint, type Exchange } from "../rpc/endpoint.ts";

type Methods = (typeof ConsentService)["method"] &
  (typeof RegistryService)["method"] &
  (typeof AuditService)["method"] &
  (typeof AdminService)["method"];

type Method<M> = M extends { input: infer I extends DescMessage; output: infer O extends DescMessage }
  ? (
      request: MessageInitShape<I>,
    ) => M extends { methodKind: "unary" } ? Promise<MessageShape<O>> : AsyncIterable<MessageShape<O>>
  : never;

/** The RPCs, called in this process with one HTTP request's credential. They fail only with a Failure. */
export type Rpc = { [Name in keyof Methods]: Method<Methods[Name]> };

export type RpcFactory = (
  trace: Trace,
  authorization: string | undefined,
  onHeaders: (headers: Exchange["headers"]) => void,
  countsEach?: boolean,
) => Rpc;

/** Routes go through the listeners' own endpoints, so no surface can skip a rule, a limit or the ledger. */
export function createRpcFactory(endpoints: Endpoint[]): RpcFactory {
  const byName = new Map<string | symbol, Endpoint>(endpoints.map((one) => [one.method.localName, one]));

  return (trace, authorization, onHeaders, countsEach) => {
    let paid = false;

    async function call(endpoint: Endpoint & { kind: "unary" }, request: Message): Promise<Message> {
      const exchange = createExchange(trace, authorization, paid && !countsEach);
      try {
        const reply = await endpoint.call(create(endpoint.method.input, request), exchange);
        paid = true;
        return reply;
      } catch (error) {
        paid ||= (error as Failure).reason !== "RATE_LIMITED";
        throw error;
      } finally {
        onHeaders(exchange.headers);
      }
    }

    async function* stream(
      endpoint: Endpoint & { kind: "server_streaming" },
      request: Message,
    ): AsyncIterable<Message> {
      const exchange = createExchange(trace, authorization);
      const closing = new AbortController();
      try {
        yield* endpoint.call(create(endpoint.method.input, request), exchange, closing.signal);
      } finally {
        closing.abort();
        onHeaders(exchange.headers);
      }
    }

    return new Proxy({} as Rpc, {
      get(_target, name) {
        const endpoint = byName.get(name);
        if (endpoint?.kind === "server_streaming") return (request: Message) => stream(endpoint, request);
        return endpoint?.kind === "unary" ? (request: Message) => call(endpoint, request) : undefined;
      },
    });
  };
}
