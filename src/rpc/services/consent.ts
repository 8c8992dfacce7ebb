import { ConsentService } from "../../../gen/consentd/v1/consent_service_pb.ts";
import { getPublishedAgreement, listPublishedAgreements, policyMethods } from "../../agreements/operations.ts";
import { createSignInLink } from "../../auth/links.ts";
import { createCampaign } from "../../campaigns/create.ts";
import { createCampaignLinks } from "../../campaigns/issue-links.ts";
import { addCampaignSubjects, cancelCampaign, startCampaign } from "../../campaigns/lifecycle.ts";
import { getCampaign, listCampaigns } from "../../campaigns/read.ts";
import { getDirectory } from "../../catalog/directory.ts";
import { getGlossary } from "../../catalog/glossary.ts";
import { listAllowedOrganizations } from "../../consents/allowed.ts";
import { batchCheckAccess, checkAccess } from "../../consents/check.ts";
import { draftConsentRecord, setConsentRecord } from "../../consents/consent-records/answer.ts";
import { getConsentRecord, listConsentRecords } from "../../consents/consent-records/read.ts";
import { createConsent } from "../../consents/create.ts";
import { createDelegation } from "../../consents/delegations/create.ts";
import { endDelegation } from "../../consents/delegations/end.ts";
import { listDelegations } from "../../consents/delegations/list.ts";
import { getDelegation } from "../../consents/delegations/read.ts";
import { explainAccess } from "../../consents/explain/explain.ts";
import { importConsents } from "../../consents/import/import.ts";
import { invalidateConsent } from "../../consents/invalidate.ts";
import { getConsent, listConsents } from "../../consents/read.ts";
import { getConsentReceipt } from "../../consents/receipts/issue.ts";
import { renewConsent } from "../../consents/renew.ts";
import { retractConsentRequest, updateConsentRequest } from "../../consents/requests/amend.ts";
import { acceptConsentRequest, rejectConsentRequest } from "../../consents/requests/answer.ts";
import { createConsentRequest } from "../../consents/requests/open.ts";
import { getConsentRequest, listConsentRequests } from "../../consents/requests/read.ts";
import { liftRestriction } from "../../consents/restrictions/lift.ts";
import { createRestriction } from "../../consents/restrictions/place.ts";
import { getRestriction, listRestrictions } from "../../consents/restrictions/read.ts";
import { listConsentRevisions } from "../../consents/revisions.ts";
import { revokeConsent } from "../../consents/revoke.ts";
import { completeSignature, createSignature } from "../../consents/sign.ts";
import { getConsentSummary } from "../../consents/summary.ts";
import { answerDeletions } from "../../deletions/answer.ts";
import { countDeletions, listDeletions } from "../../deletions/read.ts";
import { watchEvents } from "../../events/watch.ts";
import { forgetConsentRecords } from "../../registry/erasure/forget.ts";
import { listAllowedSubjects } from "../../registry/extract/allowed-subjects.ts";
import { bind } from "../handlers.ts";

export const consentService = bind(ConsentService, {
  checkAccess,
  batchCheckAccess,
  listAllowedSubjects,
  watchEvents,
  createConsent,
  importConsents,
  getConsent,
  listConsents,
  revokeConsent,
  renewConsent,
  invalidateConsent,
  createRestriction,
  liftRestriction,
  getRestriction,
  listRestrictions,
  createDelegation,
  endDelegation,
  getDelegation,
  listDelegations,
  listDeletions,
  answerDeletions,
  countDeletions,
  getConsentSummary,
  explainAccess,
  listAllowedOrganizations,
  createConsentRequest,
  getConsentRequest,
  listConsentRequests,
  updateConsentRequest,
  acceptConsentRequest,
  rejectConsentRequest,
  retractConsentRequest,
  createCampaign,
  addCampaignSubjects,
  startCampaign,
  getCampaign,
  listCampaigns,
  cancelCampaign,
  createCampaignLinks,
  listConsentRevisions,
  getConsentReceipt,
  createSignature,
  completeSignature,
  getPublishedPolicy: policyMethods.get,
  getPublishedAgreement,
  listPublishedAgreements,
  setConsentRecord,
  draftConsentRecord,
  getConsentRecord,
  listConsentRecords,
  forgetConsentRecords,
  getGlossary,
  getDirectory,
  createSignInLink,
});
