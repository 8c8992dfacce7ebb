import type { EntityManager } from "@mikro-orm/postgresql";
import type { Token } from "@node-oauth/oauth2-server";
import { hashSecret } from "../../common/keys.ts";
import { dayMs } from "../../common/time.ts";
import type { Change } from "../../core/change.ts";
import { endTokens, issueToken, revokeTokens } from "../../credentials/tokens.ts";
import { ConsentRow } from "../../store/entities/consents.ts";
import { TokenRow } from "../../store/entities/credentials.ts";
import { lockSubjectById } from "../../subjects/store.ts";
import { findUsableScopes } from "./usable-scopes.ts";

export const lifetimeMs = { code: 600_000, access: 3_600_000, refresh: 30 * dayMs };

/** A token of any kind, live or not. */
export function findToken(em: EntityManager, token: string): Promise<TokenRow | null> {
  return em.findOne(TokenRow, { hash: hashSecret(token) });
}

/** When a consent ends; undefined unless it is active. Its tokens live by this, so ending it need not find them. */
export async function activeUntil(em: EntityManager, consentId: string, now: number): Promise<number | undefined> {
  const at = new Date(now);
  const where = { id: consentId, status: "given", startTime: { $lte: at }, endTime: { $gt: at } } as const;
  return (await em.findOne(ConsentRow, where))?.endTime.getTime();
}

/**
 * Whoever spends or revokes a token of an authorization holds its subject's lock, as whoever ends its consent does.
 * A lock on the token would not do: a revocation that waited for it would miss the successor made meanwhile.
 */
async function lockAuthorization({ em }: Change, token: TokenRow): Promise<void> {
  await lockSubjectById(em, token.subjectId as string);
}

/** Ends every token that came of the same authorization as this one. The consent stays. */
export async function endAuthorization(change: Change, token: TokenRow): Promise<void> {
  await lockAuthorization(change, token);
  await revokeTokens(change, { authorizationId: token.authorizationId as string });
}

/**
 * Spends a code or a refresh token and stores its successors. Returns how long and what the access token is good for, or
 * else why it is refused. That is not thrown, because what a reuse revokes must be committed.
 */
export async function spend(
  change: Change,
  shown: TokenRow,
  next: Token,
): Promise<{ lifetime: number; scopes: string[] } | string> {
  const { em, now } = change;
  await lockAuthorization(change, shown);
  const token = await em.findOneOrFail(TokenRow, { id: shown.id });
  const end = await activeUntil(em, token.consentId as string, now);
  if (end === undefined) return "its consent has ended";
  if (token.revokeTime) {
    // Two programs hold it, and either may be the client (RFC 9700, 4.14.2).
    await endAuthorization(change, token);
    return "it was already used or revoked, so every token of its authorization has ended";
  }
  if (token.expireTime.getTime() <= now) return "it has expired";
  // Under the subject's lock, which whoever places a restriction holds too. It is not spent, so it works after a lift.
  const usable = await findUsableScopes(em, change.catalog, token, now);
  if (!usable) return "access to this subject is restricted";

  await endTokens(change, [token.id]);
  const { clientId, subjectId, consentId, authorizationId, scopes } = token;
  const terms = { clientId, subjectId, consentId, authorizationId, scopes };
  // Its row may outlast the consent, so that the gate refuses it, in the ledger and as CONSENT_REQUIRED.
  await issueToken(change, terms, lifetimeMs.access, next.accessToken);
  await issueToken(change, { ...terms, kind: "refresh" }, Math.min(lifetimeMs.refresh, end - now), next.refreshToken);
  return { lifetime: Math.min(lifetimeMs.access, end - now), scopes: usable };
}
