// `@consentd/client`, which is also `consentd/client`. It runs in browsers and on Node 20, so it imports nothing of the
// server and nothing from `node:`.
export { Code, ConnectError } from "@connectrpc/connect";
export { type Access, Decision, DenialCause, Operation, Reason } from "../../gen/consentd/v1/access_pb.ts";
export { type Event, EventType } from "../../gen/consentd/v1/event_pb.ts";
export type { CacheStats, Check, DecisionCache } from "./cache.ts";
export { type ClientOptions, type ConsentdClient, createConsentdClient } from "./client.ts";
export { reasonOf } from "./errors.ts";
export type { Eviction } from "./evictions.ts";
export type { GuardCheck, GuardOptions } from "./guard.ts";
export { createGuardInterceptor, type MethodGuard, type ServiceGuards } from "./guard-interceptor.ts";
export { guardRoute, type RouteGuard } from "./guard-route.ts";
export type { CacheOptions, EvictAllCause } from "./options.ts";
export { type Released, type ReleaseOptions, releaseMessage, releaseObject } from "./release.ts";
export type { ClientCredentials, TokenSource } from "./tokens.ts";
