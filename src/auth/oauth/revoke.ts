import OAuth2Server from "@node-oauth/oauth2-server";
import { runChange } from "../../core/change.ts";
import type { Core } from "../../core/core.ts";
import { revokeTokens } from "../../credentials/tokens.ts";
import { endAuthorization, findToken } from "./bound-tokens.ts";
import { type ClientCall, type ClientRequest, invalidRequest } from "./protocol.ts";

/** RFC 7009, which the library lacks. One lookup finds a token of any kind, so `token_type_hint` is not needed. */
export async function revokeToken(core: Core, call: ClientCall, { body: form }: ClientRequest): Promise<undefined> {
  if (!form.token) throw invalidRequest("token is required");
  const token = await findToken(core.database.em(), form.token);
  if (!token) return;
  if (token.clientId !== call.caller.client.id) {
    throw new OAuth2Server.UnauthorizedClientError("Unauthorized client: the token was not issued to this client");
  }
  await runChange(core, call, {}, async (change) => {
    // A spent refresh token counts too: a refresh may have committed just before this call.
    await (token.kind === "access" ? revokeTokens(change, { id: token.id }) : endAuthorization(change, token));
  });
}
