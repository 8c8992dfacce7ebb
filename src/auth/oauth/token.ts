import OAuth2Server from "@node-oauth/oauth2-server";
import type { FastifyReply } from "fastify";
import { runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { admitCall, admitToken } from "../../core/rate-limit.ts";
import { generateToken, issueToken } from "../../credentials/tokens.ts";
import { isRedirectUriMismatch } from "../../internals/oauth-errors.ts";
import { AuthorizationRow } from "../../store/entities/authorizations.ts";
import type { TokenRow } from "../../store/entities/credentials.ts";
import { findToken, lifetimeMs, spend } from "./bound-tokens.ts";
import type { ClientCall, ClientRequest } from "./protocol.ts";
import { findUsableScopes } from "./usable-scopes.ts";

export const grantTypes = ["authorization_code", "refresh_token", "client_credentials"];

/** The library's "user": here, the code or refresh token that was shown, if one was. */
type Shown = { token?: TokenRow };

/** The library would judge expiry by this node's clock; `spend` does it by the database's. */
const never = new Date(8.64e15);

/** The library's model of our storage, for one call by a client that is already authenticated. */
function createModel(core: Core, call: ClientCall): object {
  const em = core.database.em();
  const client = { id: call.caller.client.id, grants: grantTypes };
  async function findGrant(kind: TokenRow["kind"], text: string) {
    const token = await findToken(em, text);
    return token?.kind === kind && { scope: token.scopes, client: { id: token.clientId }, user: { token } };
  }

  return {
    getClient: async () => client,
    getUserFromClient: async (): Promise<Shown> => ({}),
    async getAuthorizationCode(code: string) {
      const grant = await findGrant("code", code);
      const row = grant && (await em.findOne(AuthorizationRow, { id: grant.user.token.authorizationId as string }));
      if (!row) return false;
      const { redirectUri, codeChallenge } = row;
      return { ...grant, redirectUri, codeChallenge, codeChallengeMethod: "S256", expiresAt: never };
    },
    getRefreshToken: (refreshToken: string) => findGrant("refresh", refreshToken),
    // Left to `saveToken`, so that the old one is spent and the new ones are stored in one transaction.
    revokeAuthorizationCode: async () => true,
    revokeToken: async () => true,
    async validateScope({ token }: Shown, _client: unknown, requested: string[] | undefined) {
      const scopes = token?.scopes ?? call.caller.scopes;
      if (!requested) return [...scopes];
      return requested.every((scope) => scopes.includes(scope)) && [...new Set(requested)];
    },
    generateAccessToken: async () => generateToken("access"),
    generateRefreshToken: async () => generateToken("refresh"),
    async saveToken(next: OAuth2Server.Token, _client: unknown, { token }: Shown) {
      const { accessToken, refreshToken, scope = [] } = next;
      const omitsAny = (scopes: string[] = []): boolean => scopes.some((granted) => !scope.includes(granted));
      // A client may send back the narrower scope that a restriction left it.
      if (
        token &&
        omitsAny(token.scopes) &&
        omitsAny(await findUsableScopes(em, call.catalog, token, core.clock.now()))
      ) {
        throw new OAuth2Server.InvalidScopeError(
          "Invalid scope: a token has all of its consent's scopes; leave scope out",
        );
      }
      const { result } = await runChange(core, call, {}, async (change) => {
        if (token) return spend(change, token, next);
        await issueToken(change, { clientId: client.id, scopes: scope }, lifetimeMs.access, accessToken);
        return { lifetime: lifetimeMs.access, scopes: scope };
      });
      if (typeof result === "string") throw new OAuth2Server.InvalidGrantError(`Invalid grant: ${result}`);
      const bound = token && { subject_id: token.subjectId, consent_id: token.consentId };
      const expires_in = Math.floor(result.lifetime / 1000);
      return { accessToken, refreshToken, scope: result.scopes, client, user: {}, expires_in, ...bound };
    },
  };
}

/** The token endpoint (RFC 6749, 3.2). */
export async function grantTokens(
  core: Core,
  call: ClientCall,
  request: ClientRequest,
  reply: FastifyReply,
): Promise<object> {
  const { grant_type: type } = request.body;
  // The library knows the password grant, and would answer that only this client may not use it.
  if (type && !grantTypes.includes(type)) {
    throw new OAuth2Server.UnsupportedGrantTypeError(`Unsupported grant type: use ${grantTypes.join(", ")}`);
  }
  (type === "client_credentials" ? admitToken : admitCall)(core.calls, call.caller);
  // The library would take this from the URL too, against RFC 6749, 4.1.3.
  delete request.query?.redirect_uri;
  // However the client was authenticated, the library needs only its id.
  request.body.client_id ??= call.caller.client.id;
  const server = new OAuth2Server({
    model: createModel(core, call) as OAuth2Server.AuthorizationCodeModel,
    requireClientAuthentication: Object.fromEntries(grantTypes.map((grant) => [grant, false])),
    allowExtendedTokenAttributes: true,
  });
  const response = new OAuth2Server.Response();
  await server.token(request, response).catch((error) => {
    if (!isRedirectUriMismatch(error)) throw error;
    throw new OAuth2Server.InvalidGrantError("Invalid grant: the code is for another redirect_uri");
  });
  reply.code(response.status as number).headers(response.headers ?? {});
  return response.body;
}
