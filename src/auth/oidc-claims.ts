import { code } from "../common/validate.ts";
import { systemCall } from "../core/call.ts";
import { findController } from "../core/caller.ts";
import { type Change, runChange } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import type { TokenTerms } from "../credentials/tokens.ts";
import { toIdentifierKeys } from "../registry/identifiers.ts";
import { identifierRef, type SubjectRef } from "../subjects/ref.ts";
import { lockSubject } from "../subjects/store.ts";
import type { SessionKind } from "./sessions.ts";
import { type HeldSessions, type SignedIn, startSession } from "./sign-in.ts";

export type Claims = Record<string, unknown>;

/** How the provider's claims say who someone is. A kind that has no rule cannot sign in there. */
export interface ClaimRules {
  subject?: { claim: string; system: string };
  staff?: { claim: string; clientId: string; group?: { claim: string; value: string } };
}

export type OidcProblem = "unavailable" | "interrupted" | "declined" | "unverified" | "unknown" | "notStaff";

/** A sign-in that is denied. The message is for the operator's log, and holds no claim's value. */
export class OidcRefusal extends Error {
  readonly problem: OidcProblem;

  constructor(problem: OidcProblem, message: string, cause?: unknown) {
    super(message, { cause });
    this.problem = problem;
  }
}

function toText(value: unknown): string {
  return typeof value === "string" || Number.isSafeInteger(value) ? String(value) : "";
}

function parseIdentifierClaim(claims: Claims, { claim, system }: NonNullable<ClaimRules["subject"]>): SubjectRef {
  let ref: SubjectRef;
  try {
    ref = identifierRef(system, toText(claims[claim]), claim);
  } catch {
    throw new OidcRefusal("unknown", `the claim ${claim} is missing, or is no identifier`);
  }
  // Many providers let anyone type any address or number into their own profile.
  if (["email", "phone_number"].includes(claim) && claims[`${claim}_verified`] !== true) {
    throw new OidcRefusal("unverified", `the claim ${claim}_verified is not true`);
  }
  return ref;
}

async function subjectTerms({ em }: Change, claims: Claims, rule: ClaimRules["subject"]): Promise<TokenTerms> {
  const ref = rule && parseIdentifierClaim(claims, rule);
  const subject = ref && (await lockSubject(em, ref));
  // To the provider, a different form of it is another account, which anyone may have opened.
  if (!subject || !toIdentifierKeys(subject.data).includes(ref))
    throw new OidcRefusal("unknown", "no subject has that identifier");
  return { subjectId: subject.id, scopes: [] };
}

function staffTerms({ catalog }: Change, claims: Claims, rule: ClaimRules["staff"]): TokenTerms {
  if (rule?.group && ![claims[rule.group.claim]].flat().includes(rule.group.value)) {
    throw new OidcRefusal("notStaff", `the claim ${rule.group.claim} does not hold the staff group`);
  }
  const staffId = rule && code.safeParse(toText(claims[rule.claim])).data;
  if (!rule || !staffId) throw new OidcRefusal("notStaff", "the staff claim is missing, or is no code");
  const client = findController(catalog, rule.clientId);
  if (!client) throw new OidcRefusal("notStaff", "--oidc-staff-client names no enabled controller");
  return { clientId: client.id, staffId, scopes: client.scopes };
}

/** Starts a session for whoever the provider vouched for. It enrols nobody. */
export async function signInByClaims(
  core: Core,
  rules: ClaimRules,
  { kind, returnTo }: { kind: SessionKind; returnTo?: string },
  claims: Claims,
  held: HeldSessions,
): Promise<SignedIn> {
  const { result } = await runChange(core, systemCall(core.catalogs, "SignInByOidc"), {}, async (change) => {
    const terms =
      kind === "staff" ? staffTerms(change, claims, rules.staff) : await subjectTerms(change, claims, rules.subject);
    return startSession(change, terms, { held, returnTo });
  });
  return result;
}
