// The English files give the messages their shape: another language must have the same keys, with the same arguments.
// Its common.ts lists its terms for the key words. Dates and numbers arrive already written out.

import { Decision, Operation, Reason } from "../../../../../gen/consentd/v1/access_pb.ts";
import { LegalBasis } from "../../../../../gen/consentd/v1/catalog_pb.ts";
import { CollectionMethod, ConsentState, Relationship } from "../../../../../gen/consentd/v1/consent_pb.ts";
import { ConsentRequestState } from "../../../../../gen/consentd/v1/consent_request_pb.ts";
import { EntryKind } from "../../../../../gen/consentd/v1/entry_pb.ts";
import { EventType } from "../../../../../gen/consentd/v1/event_pb.ts";
import { en as shared } from "../../../common/messages/en.ts";

export const common = {
  ...shared,
  actors: { person: "the person", staff: (id: string) => `staff ${id}`, service: "the service" },
  allOfType: (type: string) => `${type} (all)`,
  noRecipient: "No recipient",
  consentStates: {
    [ConsentState.SCHEDULED]: "Not started",
    [ConsentState.ACTIVE]: "Active",
    [ConsentState.EXPIRED]: "Expired",
    [ConsentState.REVOKED]: "Withdrawn",
    [ConsentState.REFUSED]: "Said no",
    [ConsentState.INVALIDATED]: "Recorded in error",
  },
  requestStates: {
    [ConsentRequestState.PENDING]: "Waiting",
    [ConsentRequestState.ACCEPTED]: "Approved",
    [ConsentRequestState.REJECTED]: "Declined",
    [ConsentRequestState.RETRACTED]: "Taken back",
    [ConsentRequestState.EXPIRED]: "Not answered",
  },
  decisions: {
    [Decision.ALLOW]: "Allowed",
    [Decision.MINIMAL]: "Existence only",
    [Decision.DENY]: "Refused",
  },
  events: {
    [EventType.CONSENT_GIVEN]: "Consent given",
    [EventType.CONSENT_REVOKED]: "Consent withdrawn",
    [EventType.CONSENT_REFUSED]: "Consent refused",
    [EventType.CONSENT_EXPIRED]: "Consent expired",
    [EventType.CONSENT_RENEWED]: "Consent renewed",
    [EventType.CONSENT_INVALIDATED]: "Consent marked as an error",
    [EventType.TOKEN_REVOKED]: "Token ended",
    [EventType.CLIENT_CHANGED]: "Client changed",
    [EventType.ORGANIZATION_CHANGED]: "Organization changed",
    [EventType.CATALOG_CHANGED]: "Catalogue changed",
    [EventType.IDENTIFIER_MOVED]: "Identifier moved",
    [EventType.SUBJECT_ERASED]: "Person erased",
    [EventType.CONSENT_REQUEST_CREATED]: "Request made",
    [EventType.CONSENT_REQUEST_UPDATED]: "Request changed",
    [EventType.CONSENT_REQUEST_ACCEPTED]: "Request approved",
    [EventType.CONSENT_REQUEST_REJECTED]: "Request declined",
    [EventType.CONSENT_REQUEST_RETRACTED]: "Request taken back",
    [EventType.BACKUP_RESTORED]: "Backup restored",
  },
  reasons: {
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
  },
  entryKinds: {
    [EntryKind.DECISION]: "Decision",
    [EntryKind.CHANGE]: "Change",
    [EntryKind.REPORTED_USE]: "Use from a cache",
    [EntryKind.SEARCH]: "Search",
  },
  methods: {
    [CollectionMethod.WRITTEN]: "On paper",
    [CollectionMethod.VERBAL]: "Spoken, before a witness",
    [CollectionMethod.ELECTRONIC]: "On a screen",
    [CollectionMethod.IMPLIED]: "Implied by asking for a service",
    [CollectionMethod.BIOMETRIC]: "By fingerprint or the like",
  },
  relationships: {
    [Relationship.PARENT]: "Parent",
    [Relationship.GUARDIAN]: "Legal guardian",
    [Relationship.ATTORNEY]: "Holder of a power of attorney",
    [Relationship.REPRESENTATIVE]: "Other representative",
  },
  legalBases: {
    [LegalBasis.CONSENT]: "Each person's consent",
    [LegalBasis.LEGAL_OBLIGATION]: "Legal obligation",
    [LegalBasis.VITAL_INTEREST]: "Vital interest",
    [LegalBasis.PUBLIC_TASK]: "Public task",
    [LegalBasis.CONTRACT]: "Contract",
    [LegalBasis.LEGITIMATE_INTEREST]: "Legitimate interest",
  },
  operations: {
    [Operation.CONSUME]: "Receive it",
    [Operation.PROVIDE]: "Supply it",
  },
  apiScopes: {
    "access:check": "Check access",
    "events:watch": "Watch events",
    "registry:read": "Read and search people",
    "registry:write": "Write data",
    "consent:read": "Read consents",
    "consent:request": "Ask for consent",
    "consent:create": "Record consents",
    "consent:revoke": "End consents",
    "audit:read": "Read the audit log",
    "signin:issue": "Issue sign-in links",
    admin: "Administer",
  },
};
