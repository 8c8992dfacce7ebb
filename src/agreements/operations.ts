import type {
  Agreement,
  GetPublishedAgreementRequest,
  ListAgreementsRequest,
  ListPoliciesRequest,
  ListPublishedAgreementsRequest,
  Policy,
} from "../../gen/consentd/v1/agreement_pb.ts";
import type { Revision } from "../../gen/consentd/v1/revision_pb.ts";
import type { SkippingRequest } from "../common/paging.ts";
import type { Call } from "../core/call.ts";
import { seesAll } from "../core/caller.ts";
import type { Core } from "../core/core.ts";
import { agreements } from "./agreement-rules.ts";
import { createMethods, listDocuments } from "./methods.ts";
import { loadPolicy } from "./pin.ts";
import { policies } from "./policy-rules.ts";

export const policyMethods = createMethods(policies, "policy");
export const agreementMethods = createMethods(agreements, "agreement");

export async function listPolicies(
  core: Core,
  _call: Call,
  request: ListPoliciesRequest,
): Promise<{ policies: Policy[]; nextPageToken: string }> {
  const { documents, nextPageToken } = await listDocuments(core, policies, request);
  return { policies: documents, nextPageToken };
}

interface AgreementPage {
  agreements: Agreement[];
  nextPageToken: string;
}

export async function listAgreements(
  core: Core,
  _call: Call,
  request: SkippingRequest & Partial<Pick<ListAgreementsRequest, "policyId" | "active">>,
): Promise<AgreementPage> {
  const { policyId, active } = request;
  const filter = { ...(policyId && { policyId }), ...(active !== undefined && { active }) };
  const { documents, nextPageToken } = await listDocuments(core, agreements, request, filter);
  return { agreements: documents, nextPageToken };
}

export function listPublishedAgreements(
  core: Core,
  call: Call,
  request: ListPublishedAgreementsRequest,
): Promise<AgreementPage> {
  const active = request.showInactive && seesAll(call.caller) ? undefined : true;
  return listAgreements(core, call, { ...request, active });
}

export async function getPublishedAgreement(
  core: Core,
  call: Call,
  request: GetPublishedAgreementRequest,
): Promise<{ agreement: Agreement; revision: Revision; policy: Policy | undefined }> {
  const found = await agreementMethods.get(core, call, request);
  return { ...found, policy: await loadPolicy(core.database.em(), found.agreement) };
}
