import { type Actor, Decision, Reason } from "../../../gen/consentd/v1/access_pb.ts";
import { LegalBasis } from "../../../gen/consentd/v1/catalog_pb.ts";
import { CollectionMethod, ConsentState, Relationship } from "../../../gen/consentd/v1/consent_pb.ts";
import { ConsentRequestState } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { EntryKind } from "../../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../../gen/consentd/v1/event_pb.ts";
import type { Choice, Names } from "./names.ts";

export type Tone = "good" | "warning" | "danger" | "";
export type Label = [words: string, tone: Tone];

export const consentStates: Record<number, Label> = {
  [ConsentState.SCHEDULED]: ["Not started", ""],
  [ConsentState.ACTIVE]: ["Active", "good"],
  [ConsentState.EXPIRED]: ["Expired", "warning"],
  [ConsentState.REVOKED]: ["Withdrawn", "danger"],
  [ConsentState.REFUSED]: ["Said no", "danger"],
  [ConsentState.INVALIDATED]: ["Recorded in error", ""],
};

export const requestStates: Record<number, Label> = {
  [ConsentRequestState.PENDING]: ["Waiting", "warning"],
  [ConsentRequestState.ACCEPTED]: ["Approved", "good"],
  [ConsentRequestState.REJECTED]: ["Declined", "danger"],
  [ConsentRequestState.RETRACTED]: ["Taken back", ""],
  [ConsentRequestState.EXPIRED]: ["Not answered", ""],
};

export const decisions: Record<number, Label> = {
  [Decision.ALLOW]: ["Allowed", "good"],
  [Decision.MINIMAL]: ["Existence only", "warning"],
  [Decision.DENY]: ["Refused", "danger"],
};

export const events: Record<number, Label> = {
  [EventType.CONSENT_GIVEN]: ["Consent given", "good"],
  [EventType.CONSENT_REVOKED]: ["Consent withdrawn", "danger"],
  [EventType.CONSENT_REFUSED]: ["Consent refused", "danger"],
  [EventType.CONSENT_EXPIRED]: ["Consent expired", "warning"],
  [EventType.CONSENT_RENEWED]: ["Consent renewed", "good"],
  [EventType.CONSENT_INVALIDATED]: ["Consent marked as an error", ""],
  [EventType.TOKEN_REVOKED]: ["Token ended", ""],
  [EventType.CLIENT_CHANGED]: ["Client changed", ""],
  [EventType.ORGANIZATION_CHANGED]: ["Organization changed", ""],
  [EventType.CATALOG_CHANGED]: ["Catalogue changed", ""],
  [EventType.IDENTIFIER_MOVED]: ["Identifier moved", ""],
  [EventType.SUBJECT_ERASED]: ["Person erased", "danger"],
  [EventType.CONSENT_REQUEST_CREATED]: ["Request made", ""],
  [EventType.CONSENT_REQUEST_UPDATED]: ["Request changed", ""],
  [EventType.CONSENT_REQUEST_ACCEPTED]: ["Request approved", "good"],
  [EventType.CONSENT_REQUEST_REJECTED]: ["Request declined", "danger"],
  [EventType.CONSENT_REQUEST_RETRACTED]: ["Request taken back", ""],
  [EventType.BACKUP_RESTORED]: ["Backup restored", ""],
};

export const reasons: Record<number, string> = {
  [Reason.CONSENT]: "By consent",
  [Reason.LEGAL_BASIS]: "On a legal basis",
  [Reason.SELF]: "Their own data",
  [Reason.CLIENT_NOT_PERMITTED]: "The client may not ask this",
  [Reason.UNKNOWN_SUBJECT]: "Nobody has that identifier",
  [Reason.REVOKED]: "Consent was withdrawn",
  [Reason.REFUSED]: "The person said no",
  [Reason.EXPIRED]: "Consent had expired",
  [Reason.PURPOSE_MISMATCH]: "Consent is for another purpose",
  [Reason.SCOPE_MISMATCH]: "Consent is for other data",
  [Reason.NO_CONSENT]: "No consent",
};

export const entryKinds: Record<number, string> = {
  [EntryKind.DECISION]: "Decision",
  [EntryKind.CHANGE]: "Change",
  [EntryKind.REPORTED_USE]: "Use from a cache",
  [EntryKind.SEARCH]: "Search",
};

export const methods: Record<number, string> = {
  [CollectionMethod.WRITTEN]: "On paper",
  [CollectionMethod.VERBAL]: "Spoken, before a witness",
  [CollectionMethod.ELECTRONIC]: "On a screen",
  [CollectionMethod.IMPLIED]: "Implied by asking for a service",
  [CollectionMethod.BIOMETRIC]: "By fingerprint or the like",
};

export const relationships: Record<number, string> = {
  [Relationship.PARENT]: "Parent",
  [Relationship.GUARDIAN]: "Legal guardian",
  [Relationship.ATTORNEY]: "Holder of a power of attorney",
  [Relationship.REPRESENTATIVE]: "Other representative",
};

export const legalBases: Record<number, string> = {
  [LegalBasis.CONSENT]: "Each person's consent",
  [LegalBasis.LEGAL_OBLIGATION]: "Legal obligation",
  [LegalBasis.VITAL_INTEREST]: "Vital interest",
  [LegalBasis.PUBLIC_TASK]: "Public task",
  [LegalBasis.CONTRACT]: "Contract",
  [LegalBasis.LEGITIMATE_INTEREST]: "Legitimate interest",
};

export const apiScopes: Choice[] = [
  ["access:check", "Check access"],
  ["events:watch", "Watch events"],
  ["registry:read", "Read and search people"],
  ["registry:write", "Write data"],
  ["consent:read", "Read consents"],
  ["consent:request", "Ask for consent"],
  ["consent:create", "Record consents"],
  ["consent:revoke", "End consents"],
  ["audit:read", "Read the audit log"],
  ["signin:issue", "Issue sign-in links"],
  ["admin", "Administer"],
];

export function actorWords(names: Names, actor: Actor | undefined): string {
  if (actor?.subject) return "the person";
  if (actor?.staffId) return `staff ${actor.staffId}`;
  return actor?.clientId ? names.client(actor.clientId) : "the service";
}

/** Enough of a random id to tell two apart by eye. */
export const shortId = (id: string): string => id.slice(0, 8);

export const count = (value: number | bigint): string => value.toLocaleString("en");
