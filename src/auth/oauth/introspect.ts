import { isClient, resolveCaller } from "../../core/caller.ts";
import type { Core } from "../../core/core.ts";
import { admitCall } from "../../core/rate-limit.ts";
import { readClock } from "../../ledger/clock.ts";
import { activeUntil, findToken } from "./bound-tokens.ts";
import { type ClientCall, type ClientRequest, invalidRequest } from "./protocol.ts";
import { findUsableScopes } from "./usable-scopes.ts";

const inactive = { active: false };

/** RFC 7662, which the library lacks. It reads no cache, and to a partner another's token looks like an unknown one. */
export async function introspectToken(
  core: Core,
  { caller, catalog }: ClientCall,
  { body: form }: ClientRequest,
): Promise<object> {
  admitCall(core.calls, caller);
  if (!form.token) throw invalidRequest("token is required");
  const em = core.database.em();
  const token = await findToken(em, form.token);
  if (!token || token.kind === "code" || token.revokeTime) return inactive;
  if (caller.kind !== "controller" && token.clientId !== caller.client.id) return inactive;

  const now = await readClock(core.database);
  const consentEnd = token.consentId ? await activeUntil(em, token.consentId, now) : Infinity;
  const credential = {
    id: token.id,
    scopes: token.scopes,
    clientId: token.clientId ?? undefined,
    subjectId: token.subjectId ?? undefined,
    consentId: token.consentId ?? undefined,
    staffId: token.staffId ?? undefined,
    end: Math.min(token.expireTime.getTime(), consentEnd ?? 0),
  };
  const holder = resolveCaller(catalog, credential);
  if (!holder || credential.end <= now) return inactive;
  const boundScopes = token.consentId ? await findUsableScopes(em, catalog, token, now) : [];
  if (!boundScopes) return inactive;
  return {
    active: true,
    iss: core.publicUrl(),
    jti: token.id,
    exp: Math.floor(credential.end / 1000),
    // A refresh token has no type, and a sign-in no client or scope, so neither passes for a client's access token.
    token_type: token.kind === "access" ? "Bearer" : undefined,
    ...(isClient(holder) && {
      client_id: holder.client.id,
      scope: (token.consentId ? boundScopes : holder.scopes).join(" "),
    }),
    sub: credential.subjectId,
    consent_id: credential.consentId,
    staff_id: credential.staffId,
  };
}
