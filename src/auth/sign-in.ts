import type { ActorJson } from "../../gen/consentd/v1/access_pb.ts";
import { hashSecret } from "../common/keys.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { issueToken, revokeTokens, type TokenTerms } from "../credentials/tokens.ts";
import type { SessionCall, SessionKind } from "./sessions.ts";

/** A subject may be on a borrowed phone; staff work a shift. */
export const sessionMs: Record<SessionKind, number> = { subject: 3_600_000, staff: 8 * 3_600_000 };

export interface SignedIn {
  kind: SessionKind;
  token: string;
  returnTo: string | undefined;
}

/** The tokens that a browser's cookies hold as it signs in. */
export type HeldSessions = Record<SessionKind, string | undefined>;

interface Start {
  held: HeldSessions;
  returnTo: string | undefined;
  /** Random unless given. */
  token?: string;
}

/**
 * Starts a session, and puts the change's entries down to the person, who had no token when it began. The session
 * that it replaces in the browser ends, which is put down to the server.
 */
export async function startSession(change: Change, terms: TokenTerms, start: Start): Promise<SignedIn> {
  const kind = terms.staffId ? "staff" : "subject";
  const token = await issueToken(change, terms, sessionMs[kind], start.token);
  const clientId = terms.clientId ?? undefined;
  const actor: ActorJson = terms.staffId
    ? { clientId, staffId: terms.staffId }
    : { subject: true, ...(clientId && { linkIssuerId: clientId }) };
  for (const entry of change.entries) {
    entry.body.actor = actor;
    if (kind === "staff") entry.columns.clientId = clientId;
  }
  const replaced = start.held[kind];
  const isSession = kind === "staff" ? { staffId: { $ne: null } } : { subjectId: { $ne: null }, consentId: null };
  if (replaced) await revokeTokens(change, { hash: hashSecret(replaced), ...isSession });
  return { kind, token, returnTo: start.returnTo };
}

export async function signOut(core: Core, call: SessionCall): Promise<void> {
  await runChange(core, call, {}, (change) => revokeTokens(change, { id: call.caller.credential.id }));
}
