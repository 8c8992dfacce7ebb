import type { Decision, Operation, Reason } from "../../gen/consentd/v1/access_pb.ts";
import type { FieldSet, FieldTree } from "./fields.ts";

/** A permission as it was locked: `fields` no longer depends on any named scope. */
export interface PermissionFacts {
  resourceType: string;
  operation: Operation;
  purposes: readonly string[];
  fields: readonly string[];
}

/** The part of a consent that never changes. Many consents share the same terms. */
export interface Terms {
  organizationIds: readonly string[];
  organizationTypes: readonly string[];
  permissions: readonly PermissionFacts[];
}

/** What is stored of a consent's state. Whether a given one is scheduled, active or expired is read off the clock. */
export const statuses = ["given", "revoked", "refused", "invalidated"] as const;
export type Status = (typeof statuses)[number];

/** A status that this release does not know counts as revoked. */
export function parseStatus(stored: string): Status {
  return statuses.find((status) => status === stored) ?? "revoked";
}

/** A consent, reduced to what bears on a decision. */
export interface ConsentFacts {
  id: string;
  terms: Terms;
  status: Status;
  start: number;
  /** Exclusive. When it expires; or when it was revoked; or, for a refusal, its start. */
  end: number;
  /** When the subject decided. Only an opt-out needs it, and stops a consent that lacks it. */
  given?: number;
}

/** A restriction that has not been lifted, reduced to what bears on a decision. An empty list means all. */
export interface RestrictionFacts extends Omit<Terms, "permissions"> {
  id: string;
  /** A block stops consents and legal bases alike. Anything else is an opt-out. */
  block: boolean;
  exceptOrganizationIds: readonly string[];
  purposes: readonly string[];
  resourceTypes: readonly string[];
  given: number;
  /** Exclusive. Undefined if it holds until it is lifted. */
  end?: number;
}

/** Reads a subject's `restrictions` column. */
export function parseRestrictions(stored: string | null | undefined): RestrictionFacts[] | undefined {
  return stored ? JSON.parse(stored) : undefined;
}

export interface Recipient {
  organizationId: string;
  organizationType: string;
}

/** A client, reduced to what bears on a decision. */
export interface ClientFacts extends Recipient {
  disabled: boolean;
  purposes: readonly string[];
  /** Empty when there is none. */
  ceiling: readonly PermissionFacts[];
  /** When a legal basis other than consent ends: Infinity if never, undefined if the client has none. */
  legalBasisEnd: number | undefined;
}

export interface ClientPrincipal {
  kind: "client";
  /** Undefined when a token was shown that is not live. */
  clientFacts: ClientFacts | undefined;
  /** Set when the token is bound to a consent. */
  bound?: { consentId: string; subjectId: string };
  /** When the token that was shown on the client's behalf ends. */
  tokenEnd?: number;
}

export interface SubjectPrincipal {
  kind: "subject";
  subjectId: string;
  /** Under a sign-in link, the client that issued it. */
  issuer?: ClientFacts;
}

/** Whose access is checked. The evaluator does not read these three fields: they are for the ledger entry. */
export type Principal = (ClientPrincipal | SubjectPrincipal) & {
  /** Undefined for a subject, or for a shown token that is not live. */
  clientId?: string;
  /** Whether the caller asked on this principal's behalf. */
  onBehalf?: boolean;
  shownTokenId?: string;
};

export interface TypeRules {
  id: string;
  fields: FieldTree;
  scopes: ReadonlyMap<string, FieldSet>;
  /** Whether a caller without consent may learn that the person exists. */
  minimal: boolean;
}

export interface CheckInput {
  principal: Principal;
  type: TypeRules;
  operation: Operation;
  /** Empty when providing. */
  purpose: string;
  /** Undefined asks for all that is granted. */
  requested: FieldSet | undefined;
  /** The fields that a search filters on, for the ledger entry. */
  filtered?: FieldSet;
}

export interface SubjectFacts {
  id: string;
  consents: readonly ConsentFacts[];
  /** Undefined when there are none, as for most people. */
  restrictions: readonly RestrictionFacts[] | undefined;
}

export interface Outcome {
  decision: Decision;
  reason: Reason;
  /** The row of the decision rule that applied. */
  row: number;
  granted: FieldSet;
  allowed: FieldSet;
  withheld: FieldSet;
  expiry: number | undefined;
  /** The consents that grant the allowed fields, or the ended one that decided. */
  consentIds: string[];
  /** Those that grant allowed fields too, but were left out of a long list. */
  omittedConsentIds?: string[];
}
