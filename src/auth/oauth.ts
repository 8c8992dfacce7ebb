import OAuth2Server from "@node-oauth/oauth2-server";
import type { Call } from "../access/call.ts";
import type { ClientCaller } from "../access/caller.ts";
import { runChange } from "../access/change.ts";
import type { Core } from "../access/core.ts";
import { Failure } from "../common/errors.ts";
import { authenticateClient } from "./secrets.ts";
import { issueToken } from "./tokens.ts";

const accessTokenSeconds = 3600;
const grants = ["client_credentials"];

interface AuthenticatedClient extends OAuth2Server.Client {
  call: Call & { caller: ClientCaller };
}

/** RFC 6749, 2.3.1: in HTTP Basic the id and secret are form-encoded, which the library leaves to its model. */
function formDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function unlessUnauthenticated(error: unknown): false {
  if (error instanceof Failure && error.reason === "INVALID_TOKEN") return false;
  throw error;
}

function createModel(core: Core): Omit<OAuth2Server.ClientCredentialsModel, "getAccessToken"> {
  return {
    async getClient(clientId, secret) {
      const authenticating = authenticateClient(core, "IssueToken", formDecoded(clientId), formDecoded(secret ?? ""));
      const call = await authenticating.catch(unlessUnauthenticated);
      return call && { id: call.caller.client.id, grants, call };
    },
    getUserFromClient: async () => ({}),
    async validateScope(_user, client, requested) {
      const { scopes } = (client as AuthenticatedClient).call.caller;
      if (!requested) return [...scopes];
      return requested.every((scope) => scopes.includes(scope)) && [...new Set(requested)];
    },
    async saveToken({ scope = [] }, client, user) {
      let accessToken = "";
      const issued = await runChange(core, (client as AuthenticatedClient).call, {}, async (change) => {
        accessToken = issueToken(change, { clientId: client.id, scopes: scope }, accessTokenSeconds * 1000);
        return "";
      }).catch(unlessUnauthenticated);
      if (!issued) throw new OAuth2Server.InvalidClientError("Invalid client: client is invalid");
      return { accessToken, scope, client, user };
    },
  };
}

export interface OAuthRequest {
  method: string;
  headers: Record<string, string>;
  body: unknown;
}

export interface OAuthReply {
  status: number;
  headers: Record<string, string>;
  body: object;
}

/** The form, under the rules of RFC 6749 (2.3, 3.2) that the library does not apply. */
function parametersOf({ headers, body }: OAuthRequest): Record<string, string> {
  const sent = Object.entries(body as object).filter(([, value]) => value !== "");
  if (sent.some(([, value]) => typeof value !== "string")) {
    throw new OAuth2Server.InvalidRequestError("Invalid request: send a form, with each parameter at most once");
  }
  const form: Record<string, string> = Object.fromEntries(sent);
  if (headers.authorization && form.client_secret) {
    throw new OAuth2Server.InvalidRequestError("Invalid request: send the secret in HTTP Basic or the form, not both");
  }
  if (form.grant_type && !grants.includes(form.grant_type)) {
    throw new OAuth2Server.UnsupportedGrantTypeError(`Unsupported grant type: use ${grants.join(" or ")}`);
  }
  return form;
}

/** The token endpoint (RFC 6749, 3.2). The protocol's own errors are replies; any other is thrown. */
export function createTokenEndpoint(core: Core): (request: OAuthRequest) => Promise<OAuthReply> {
  const server = new OAuth2Server({ model: createModel(core) as OAuth2Server.ClientCredentialsModel });
  return async (request) => {
    const response = new OAuth2Server.Response();
    try {
      await server.token(new OAuth2Server.Request({ ...request, body: parametersOf(request), query: {} }), response);
      return {
        status: 200,
        headers: response.headers ?? {},
        body: { ...response.body, expires_in: accessTokenSeconds },
      };
    } catch (error) {
      if (error instanceof OAuth2Server.ServerError) throw (error as { inner?: unknown }).inner ?? error;
      if (!(error instanceof OAuth2Server.OAuthError)) throw error;
      const status = error.name === "invalid_client" ? 401 : error.code;
      const challenge = status === 401 ? { "www-authenticate": 'Basic realm="consentd"' } : undefined;
      return { status, headers: { ...challenge }, body: { error: error.name, error_description: error.message } };
    }
  };
}
