import OAuth2Server from "@node-oauth/oauth2-server";
import { Failure } from "../../common/errors.ts";
import type { Call } from "../../core/call.ts";
import type { ClientCaller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { withPriority } from "../../core/priority.ts";
import { authenticateClient } from "../../credentials/client-secrets.ts";
import type { Permit } from "../../limits/limiter.ts";
import type { Attempt, SecretUse } from "../../limits/throttle.ts";

export interface OAuthRequest {
  method: string;
  headers: Record<string, string>;
  body: unknown;
  /** Where it came from. */
  address: string;
}

export interface OAuthReply {
  status: number;
  headers: Record<string, string>;
  body: object | undefined;
}

export type ClientCall = Call & { caller: ClientCaller };
export type Form = Record<string, string | undefined>;

export function invalidRequest(problem: string): Error {
  return new OAuth2Server.InvalidRequestError(`Invalid request: ${problem}`);
}

/** The form, under the rules of RFC 6749 (2.3, 3.2) that the library does not apply. */
function parseForm({ method, headers, body }: OAuthRequest): Form {
  if (method !== "POST") throw invalidRequest("method must be POST");
  const sent = Object.entries(body as object).filter(([, value]) => value !== "");
  if (sent.some(([, value]) => typeof value !== "string")) {
    throw invalidRequest("send a form, with each parameter at most once");
  }
  const form: Form = Object.fromEntries(sent);
  if (headers.authorization && form.client_secret) {
    throw invalidRequest("send the secret in HTTP Basic or the form, not both");
  }
  return form;
}

/** RFC 6749, 2.3.1: in HTTP Basic the id and secret are form-encoded. */
function formDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function parseCredentials(authorization: string | undefined, form: Form): [id: string, secret: string] {
  const basic = /^Basic +(\S+) *$/i.exec(authorization ?? "")?.[1];
  if (basic === undefined) return [form.client_id ?? "", form.client_secret ?? ""];
  const [id = "", ...secret] = Buffer.from(basic, "base64").toString().split(":");
  return [formDecoded(id), formDecoded(secret.join(":"))];
}

function isUnauthenticated(error: unknown): boolean {
  return error instanceof Failure && error.reason === "INVALID_TOKEN";
}

function toAttempt(request: OAuthRequest, form: Form): Required<Attempt> {
  const [id, secret] = parseCredentials(request.headers.authorization, form);
  if (id !== "" && secret === "") throw invalidRequest("client_secret is required");
  return { kind: "client", address: request.address, name: id, secret };
}

function classifySecretUse(name: string, form: Form): SecretUse {
  if (name === "RevokeToken") return "revocation";
  return name === "IssueToken" && form.grant_type === "client_credentials" ? "ownToken" : "other";
}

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
export function describe(message: string): string {
  return message.replaceAll('"', "'").replace(/[^ -[\]-~]/g, "");
}

function errorReply(thrown: unknown): OAuthReply {
  const cause = thrown instanceof OAuth2Server.ServerError ? ((thrown as { inner?: unknown }).inner ?? thrown) : thrown;
  const error = isUnauthenticated(cause)
    ? new OAuth2Server.InvalidClientError("Invalid client: client is invalid")
    : cause;
  if (!(error instanceof OAuth2Server.OAuthError) || error instanceof OAuth2Server.ServerError) throw error;
  const status = error.name === "invalid_client" ? 401 : error.code;
  const challenge = status === 401 ? { "www-authenticate": 'Basic realm="consentd"' } : undefined;
  return { status, headers: { ...challenge }, body: { error: error.name, error_description: describe(error.message) } };
}

/** Answers a form that a client posts with its secret. The protocol's own errors are replies; any other is thrown. */
export async function answerClient(
  core: Core,
  name: string,
  request: OAuthRequest,
  answer: (core: Core, call: ClientCall, form: Form) => Promise<object | undefined>,
): Promise<OAuthReply> {
  let permit: Permit | undefined;
  try {
    const form = parseForm(request);
    const [attempt, use] = [toAttempt(request, form), classifySecretUse(name, form)];
    core.throttle.check(attempt);
    permit = core.throttle.enter(attempt, use);
    // One token is enough to revoke with, and a flood of requests for them must not fill the reserve.
    const node = use === "revocation" || (use === "ownToken" && permit.isFirst) ? withPriority(core) : core;
    const call = await authenticate(node, name, attempt);
    return { status: 200, headers: { pragma: "no-cache" }, body: await answer(node, call, form) };
  } catch (error) {
    return errorReply(error);
  } finally {
    permit?.leave();
  }
}
