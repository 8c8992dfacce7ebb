import OAuth2Server from "@node-oauth/oauth2-server";
import { runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { admitCall, admitToken } from "../../core/rate-limit.ts";
import { issueToken } from "../../credentials/tokens.ts";
import { AuthorizationRow } from "../../store/entities/authorizations.ts";
import type { TokenRow } from "../../store/entities/credentials.ts";
import { findToken, lifetimeMs, type Pair, spend } from "./bound-tokens.ts";
import { type ClientCall, type Form, invalidRequest } from "./protocol.ts";

export const grantTypes = ["authorization_code", "refresh_token", "client_credentials"];

/** The library's "user": here, the code or refresh token that was shown, if one was. */
type Shown = { token?: TokenRow };

/** The library would judge expiry by this node's clock; `spend` does it by the database's. */
const never = new Date(8.64e15);

async function issueToClient(core: Core, call: ClientCall, scopes: string[]): Promise<object> {
  let accessToken = "";
  await runChange(core, call, {}, async (change) => {
    accessToken = issueToken(change, { clientId: call.caller.client.id, scopes }, lifetimeMs.access);
    return "";
  });
  return { accessToken, expires_in: lifetimeMs.access / 1000 };
}

async function issueBound(core: Core, call: ClientCall, token: TokenRow, scopes: string[]): Promise<object> {
  if (token.scopes.some((scope) => !scopes.includes(scope))) {
    throw new OAuth2Server.InvalidScopeError("Invalid scope: a token has all of its consent's scopes; leave scope out");
  }
  let spent = "" as Pair | string;
  await runChange(core, call, {}, async (change) => {
    spent = await spend(change, token);
    return "";
  });
  if (typeof spent === "string") throw new OAuth2Server.InvalidGrantError(`Invalid grant: ${spent}`);
  const { expiresIn, ...pair } = spent;
  return { ...pair, expires_in: expiresIn, subject_id: token.subjectId, consent_id: token.consentId };
}

function modelFor(core: Core, call: ClientCall): object {
  const em = core.database.em();
  const client = { id: call.caller.client.id, grants: grantTypes };
  async function own(kind: TokenRow["kind"], text: string): Promise<TokenRow | undefined> {
    const token = await findToken(em, text);
    return token?.kind === kind && token.clientId === client.id ? token : undefined;
  }

  return {
    getClient: async () => client,
    getUserFromClient: async (): Promise<Shown> => ({}),
    async getAuthorizationCode(authorizationCode: string) {
      const token = await own("code", authorizationCode);
      const authorization = token && (await em.findOne(AuthorizationRow, { id: token.authorizationId as string }));
      if (!authorization) return false;
      const { redirectUri, codeChallenge } = authorization;
      const code = { authorizationCode, redirectUri, codeChallenge, codeChallengeMethod: "S256", expiresAt: never };
      return { ...code, scope: token.scopes, client, user: { token } };
    },
    async getRefreshToken(refreshToken: string) {
      const token = await own("refresh", refreshToken);
      return token && { refreshToken, scope: token.scopes, client, user: { token } };
    },
    // Left to `saveToken`, so that the old one is spent and the new ones are made in one transaction.
    revokeAuthorizationCode: async () => true,
    revokeToken: async () => true,
    async validateScope({ token }: Shown, _client: unknown, requested: string[] | undefined) {
      const scopes = token?.scopes ?? call.caller.scopes;
      if (!requested) return [...scopes];
      return requested.every((scope) => scopes.includes(scope)) && [...new Set(requested)];
    },
    async saveToken({ scope = [] }: OAuth2Server.Token, _client: unknown, user: Shown) {
      const issued = await (user.token ? issueBound(core, call, user.token, scope) : issueToClient(core, call, scope));
      return { ...issued, scope, client, user };
    },
  };
}

/** The token endpoint (RFC 6749, 3.2), for a client that has shown its secret. */
export async function grantTokens(core: Core, call: ClientCall, form: Form): Promise<object> {
  if (!form.grant_type) throw invalidRequest("grant_type is required");
  if (!grantTypes.includes(form.grant_type)) {
    throw new OAuth2Server.UnsupportedGrantTypeError(`Unsupported grant type: use ${grantTypes.join(", ")}`);
  }
  (form.grant_type === "client_credentials" ? admitToken : admitCall)(core.calls, call.caller);
  const server = new OAuth2Server({
    model: modelFor(core, call) as OAuth2Server.AuthorizationCodeModel,
    allowExtendedTokenAttributes: true,
    // Done already, in the same way for all three endpoints.
    requireClientAuthentication: Object.fromEntries(grantTypes.map((type) => [type, false])),
  });
  const request = new OAuth2Server.Request({
    method: "POST",
    // The library takes a request to have a form only if it has both of these.
    headers: { "content-type": "application/x-www-form-urlencoded", "transfer-encoding": "chunked" },
    query: {},
    body: { ...form, client_id: call.caller.client.id },
  });
  const response = new OAuth2Server.Response();
  await server.token(request, response).catch((error) => {
    // The library calls this invalid_request, against RFC 6749, 5.2.
    const mismatch = error.message === "Invalid request: `redirect_uri` is invalid";
    throw mismatch ? new OAuth2Server.InvalidGrantError("Invalid grant: the code is for another redirect_uri") : error;
  });
  return response.body;
}
