import { randomUUID } from "node:crypto";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { type FilterQuery, LockMode } from "@mikro-orm/core";
import { hashSecret, type Keys, randomSecret } from "../common/keys.ts";
import { addEntry, type Change } from "../core/change.ts";
import { entryTime } from "../core/entry-time.ts";
import { TokenRow } from "../store/entities/credentials.ts";

export type TokenTerms = Pick<TokenRow, "scopes"> &
  Partial<Pick<TokenRow, "clientId" | "issuerId" | "subjectId" | "consentId" | "staffId" | "kind" | "authorizationId">>;

const prefixes = { access: "cdt", refresh: "cdr", code: "cdc" };

function toTarget(token: TokenTerms & { id: string }): { type: string; id: string; clientId: string | undefined } {
  return { type: "token", id: token.id, clientId: token.clientId ?? undefined };
}

export function generateToken(kind: TokenRow["kind"] = "access"): string {
  return randomSecret(prefixes[kind]);
}

/** Returns the token, which is not kept: only its hash is. */
export async function issueToken(
  change: Change,
  terms: TokenTerms,
  lifetimeMs: number,
  token: string = generateToken(terms.kind),
): Promise<string> {
  const { kind = "access" } = terms;
  const expireTime = new Date(change.now + lifetimeMs);
  const row = { ...terms, kind, id: randomUUID(), hash: hashSecret(token), expireTime };
  await change.em.insert(TokenRow, row);
  addEntry(change, { target: toTarget(row), subjectId: row.subjectId ?? undefined });
  return token;
}

/** An access token that any node can make again from the same secret. */
export function deriveToken(keys: Keys, secret: string): string {
  return `${prefixes.access}_${keys.digest("access token", secret).toString("base64url")}`;
}

/** Ends tokens at the time of the change's entries. */
export async function endTokens(change: Change, ids: string[]): Promise<void> {
  const [time] = ids.map((id) => entryTime(change, "token", id));
  if (time) await change.em.nativeUpdate(TokenRow, { id: ids }, { revokeTime: timestampDate(time) });
}

/** Ends the live tokens that match, each with an event. */
export async function revokeTokens(change: Change, which: FilterQuery<TokenRow>): Promise<void> {
  const now = new Date(change.now);
  const live = await change.em.find(
    TokenRow,
    { $and: [which, { revokeTime: null, expireTime: { $gt: now } }] },
    { lockMode: LockMode.PESSIMISTIC_WRITE, orderBy: { id: "asc" } },
  );
  await endTokens(
    change,
    live.map(({ id }) => id),
  );
  for (const token of live) {
    const organizationId = change.catalog.items.client.get(token.clientId ?? "")?.organizationId;
    const isSignIn = token.subjectId && !token.consentId;
    addEntry(change, {
      target: toTarget(token),
      subjectId: token.subjectId ?? undefined,
      eventType: "EVENT_TYPE_TOKEN_REVOKED",
      audience: { organizationIds: organizationId && !isSignIn ? [organizationId] : [] },
    });
  }
}
