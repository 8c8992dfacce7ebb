import type { Surface } from "../surface.ts";
import { evaluate } from "./evaluation.ts";
import { evaluateBatch } from "./evaluations.ts";
import { searchResources } from "./search.ts";

const prefix = "/access/v1";

/** The OpenID AuthZEN Authorization API 1.0, by which gateways ask for decisions. */
export const authzen: Surface = {
  prefix,
  credential: "bearer",
  echoesRequestId: true,
  countsEachRpc: true,
  errorBody: ({ message }) => message,
  routes: [
    { method: "POST", path: "/evaluation", handle: evaluate },
    { method: "POST", path: "/evaluations", handle: evaluateBatch },
    { method: "POST", path: "/search/resource", handle: searchResources },
  ],
};

/** Served at `/.well-known/authzen-configuration`. A search that it does not name is not offered. */
export function authzenMetadata(publicUrl: string): object {
  return {
    policy_decision_point: publicUrl,
    access_evaluation_endpoint: `${publicUrl}${prefix}/evaluation`,
    access_evaluations_endpoint: `${publicUrl}${prefix}/evaluations`,
    search_resource_endpoint: `${publicUrl}${prefix}/search/resource`,
  };
}
