import { findController } from "../core/caller.ts";
import type { Change } from "../core/change.ts";
import { RequestLinkRow } from "../store/entities/campaigns.ts";
import { SignInLinkRow } from "../store/entities/sign-in-links.ts";
import { revokeTokens } from "./tokens.ts";

/** Ends every token of a client, the links that would lead to one, and the links that it issued with their sessions. */
export async function endTokensAndLinks(change: Change, clientId: string): Promise<void> {
  const which = { $or: [{ issuerId: clientId }, { clientId }] };
  await change.em.nativeDelete(RequestLinkRow, { issuerId: clientId });
  await change.em.nativeDelete(SignInLinkRow, which);
  await revokeTokens(change, which);
}

/** After a change to a client, ends for good the links that it could not issue or host now, and their sessions. */
export async function endLinks(change: Change, clientId: string): Promise<void> {
  const scopes = findController(change.catalog, clientId)?.scopes;
  const lapsed = [
    ...(scopes ? [] : [{ clientId, staffId: { $ne: null } }]),
    ...(scopes?.includes("admin") ? [] : [{ issuerId: clientId, subjectId: null }]),
    ...(scopes?.includes("signin:issue") ? [] : [{ issuerId: clientId, staffId: null }]),
  ];
  if (lapsed.length === 0) return;
  if (!scopes?.includes("signin:issue")) await change.em.nativeDelete(RequestLinkRow, { issuerId: clientId });
  await change.em.nativeDelete(SignInLinkRow, { $or: lapsed });
  await revokeTokens(change, { $or: lapsed });
}
