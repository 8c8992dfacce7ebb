import type { DescMessage, DescMethod, DescService, Message, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import type { Call } from "../core/call.ts";
import type { Core } from "../core/core.ts";

export type UnaryHandler<I, O> = (core: Core, call: Call, request: I) => Promise<O> | O;
export type StreamHandler<I, O> = (core: Core, call: Call, request: I, signal: AbortSignal) => AsyncIterable<O>;

type HandlerOf<M> = M extends {
  input: infer I extends DescMessage;
  output: infer O extends DescMessage;
  methodKind: infer Kind;
}
  ? Kind extends "unary"
    ? UnaryHandler<MessageShape<I>, MessageInitShape<O>>
    : StreamHandler<MessageShape<I>, MessageInitShape<O>>
  : never;

/** One handler for each RPC of a service; the compiler notices one that is missing. */
export type Handlers<S extends DescService> = { [Name in keyof S["method"]]: HandlerOf<S["method"][Name]> };

export interface Binding {
  method: DescMethod;
  handler: UnaryHandler<Message, object> | StreamHandler<Message, object>;
}

export function bind<S extends DescService>(service: S, handlers: Handlers<S>): Binding[] {
  const byName = handlers as unknown as Record<string, Binding["handler"]>;
  return service.methods.map((method) => ({ method, handler: byName[method.localName] as Binding["handler"] }));
}
