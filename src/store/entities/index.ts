import { DocumentRow, ReceiptRow, SignatureRow } from "./agreements.ts";
import { AuthorizationRow } from "./authorizations.ts";
import { CampaignRow, RequestLinkRow } from "./campaigns.ts";
import { CatalogRevisionRow, RequestIdRow, SettingRow } from "./catalog.ts";
import { ConsentRequestRow } from "./consent-requests.ts";
import { ConsentRow, RevisionRow } from "./consents.ts";
import { ClientSecretRow, TokenRow } from "./credentials.ts";
import { DelegationRow } from "./delegations.ts";
import { DeletionRow } from "./deletions.ts";
import { ErasureHoldRow } from "./erasure-holds.ts";
import { RecordRow } from "./records.ts";
import { RestrictionRow } from "./restrictions.ts";
import { RightsRequestRow } from "./rights-requests.ts";
import { SignInLinkRow } from "./sign-in-links.ts";
import { SigningKeyRow } from "./signing-keys.ts";
import { IdentifierRow, SubjectRow } from "./subjects.ts";
import { WebhookRow } from "./webhooks.ts";

/** The ledger has no entity: it is written by one SQL function, and never changed. */
export const entities = [
  AuthorizationRow,
  CatalogRevisionRow,
  ClientSecretRow,
  ConsentRequestRow,
  CampaignRow,
  RequestLinkRow,
  ConsentRow,
  DelegationRow,
  DeletionRow,
  DocumentRow,
  ErasureHoldRow,
  IdentifierRow,
  ReceiptRow,
  RecordRow,
  RequestIdRow,
  RestrictionRow,
  RevisionRow,
  RightsRequestRow,
  SettingRow,
  SignatureRow,
  SignInLinkRow,
  SigningKeyRow,
  SubjectRow,
  TokenRow,
  WebhookRow,
];
