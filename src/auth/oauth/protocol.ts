import OAuth2Server from "@node-oauth/oauth2-server";
import type { FastifyReply } from "fastify";
import { Failure } from "../../common/errors.ts";
import type { Call } from "../../core/call.ts";
import type { ClientCaller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { withPriority } from "../../core/priority.ts";
import { authenticateClient } from "../../credentials/client-secrets.ts";
import type { Permit } from "../../limits/limiter.ts";
import type { Attempt, SecretUse } from "../../limits/throttle.ts";

export type ClientCall = Call & { caller: ClientCaller };
export type Form = Record<string, string | undefined>;

export class ClientRequest extends OAuth2Server.Request {
  declare body: Form;

  /** The route's parser has checked the media type. The library would refuse OpenSPP's JSON, and HTTP/2 with no length. */
  override is(): string {
    return "application/x-www-form-urlencoded";
  }
}

/** It returns the body of its reply, on which it may set the status and headers too. */
type Endpoint = (core: Core, call: ClientCall, request: ClientRequest, reply: FastifyReply) => Promise<unknown>;

export function invalidRequest(problem: string): Error {
  return new OAuth2Server.InvalidRequestError(`Invalid request: ${problem}`);
}

/** The library does not apply RFC 6749, 3.2: an empty parameter counts as omitted, and none may be repeated. */
function parseForm(body: unknown): Form {
  const sent = Object.entries(body ?? {}).filter(([, value]) => value !== "");
  if (sent.every(([, value]) => typeof value === "string")) return Object.fromEntries(sent);
  throw invalidRequest("send a form, with each parameter at most once");
}

/** RFC 6749, 2.3.1: in HTTP Basic the id and secret are form-encoded. */
function formDecode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function decodeBasic(encoded: string): string[] {
  const [id = "", ...secret] = Buffer.from(encoded, "base64").toString().split(":");
  return [id, secret.join(":")].map(formDecode);
}

/** Every method of client authentication is recognised here, and verified in `authenticate`. */
function parseCredentials(request: ClientRequest, address: string): Required<Attempt> {
  const [authorization, { client_id, client_secret }] = [request.get("authorization"), request.body];
  if (authorization && client_secret) throw invalidRequest("send the secret in HTTP Basic or the form, not both");
  const basic = /^Basic +(\S+) *$/i.exec(authorization ?? "")?.[1];
  const [name = "", secret = ""] = basic ? decodeBasic(basic) : [client_id, client_secret];
  if (name !== "" && secret === "") throw invalidRequest("client_secret is required");
  return { kind: "client", address, name, secret };
}

function isUnauthenticated(error: unknown): boolean {
  return error instanceof Failure && error.reason === "INVALID_TOKEN";
}

function classifySecretUse(name: string, form: Form): SecretUse {
  if (name === "RevokeToken") return "revocation";
  return name === "IssueToken" && form.grant_type === "client_credentials" ? "ownToken" : "other";
}

/** This comes before the library, which has no revocation or introspection, and no method other than a secret. */
async function authenticate(core: Core, name: string, attempt: Required<Attempt>): Promise<ClientCall> {
  try {
    const call = await authenticateClient(core, name, attempt.name, attempt.secret);
    core.throttle.succeeded(attempt);
    return call;
  } catch (error) {
    if (isUnauthenticated(error)) core.throttle.failed(attempt);
    throw error;
  }
}

/** RFC 6749 (4.1.2.1, 5.2) allows a description only printable ASCII without quotes or backslashes. */
export function toDescription(message: string): string {
  return message.replaceAll('"', "'").replace(/[^ -[\]-~]/g, "");
}

/** The library would send a server error's message, which may be the database's, so that goes to the route's handler. */
function refuse(reply: FastifyReply, thrown: unknown): object {
  const cause = thrown instanceof OAuth2Server.ServerError ? ((thrown as { inner?: unknown }).inner ?? thrown) : thrown;
  const error = isUnauthenticated(cause)
    ? new OAuth2Server.InvalidClientError("Invalid client: client is invalid")
    : cause;
  if (!(error instanceof OAuth2Server.OAuthError) || error instanceof OAuth2Server.ServerError) throw error;
  reply.code(error.code);
  if (error.name === "invalid_client") reply.code(401).header("www-authenticate", 'Basic realm="consentd"');
  return { error: error.name, error_description: toDescription(error.message) };
}

/** Runs an endpoint for an authenticated client. It sets the reply's status and headers, and returns its body. */
export async function serveClient(
  core: Core,
  name: string,
  endpoint: Endpoint,
  reply: FastifyReply,
  body: unknown = reply.request.body,
): Promise<unknown> {
  const { method, headers, query, ip } = reply.request;
  let permit: Permit | undefined;
  try {
    if (method !== "POST") throw invalidRequest("method must be POST");
    const request = new ClientRequest({ method, headers, query: query as Form, body: parseForm(body) });
    const [attempt, use] = [parseCredentials(request, ip), classifySecretUse(name, request.body)];
    core.throttle.check(attempt);
    permit = core.throttle.enter(attempt, use);
    // One token is enough to revoke with, and a flood of requests for them must not fill the priority pool.
    const node = use === "revocation" || (use === "ownToken" && permit.isFirst) ? withPriority(core) : core;
    const result = await endpoint(node, await authenticate(node, name, attempt), request, reply);
    reply.header("pragma", "no-cache");
    return result;
  } catch (error) {
    return refuse(reply, error);
  } finally {
    permit?.leave();
  }
}
