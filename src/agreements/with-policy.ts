import { randomUUID } from "node:crypto";
import type {
  Agreement,
  CreateAgreementRequest,
  Policy,
  UpdateAgreementRequest,
} from "../../gen/consentd/v1/agreement_pb.ts";
import { invalid } from "../common/errors.ts";
import { required } from "../common/validate.ts";
import type { Call } from "../core/call.ts";
import type { Change } from "../core/change.ts";
import type { Core } from "../core/core.ts";
import { agreements } from "./agreement-rules.ts";
import { addDocument, reviseDocument } from "./documents.ts";
import { agreementMethods } from "./operations.ts";
import { policies } from "./policy-rules.ts";

// Creating and updating an agreement whose request may carry a new policy. One change stores both, or neither.

type Reply = ReturnType<typeof agreementMethods.create>;

/** Stores the policy, and returns the agreement put under it. */
async function addPolicyFor(change: Change, sent: Agreement | undefined, policy: Policy): Promise<Agreement> {
  const agreement = required(sent, "agreement");
  if (agreement.policyRevisionId !== "" || !["", policy.id].includes(agreement.policyId)) {
    throw invalid("policy", "cannot be set while the agreement names another policy");
  }
  const policyId = policy.id || randomUUID();
  const policyRevisionId = await addDocument(change, policies, { ...policy, id: policyId });

  return { ...agreement, policyId, policyRevisionId };
}

export function createAgreement(core: Core, call: Call, request: CreateAgreementRequest): Reply {
  const { agreement, policy } = request;
  if (!policy) return agreementMethods.create(core, call, request);
  return agreementMethods.write(core, call, request, async (change) =>
    addDocument(change, agreements, await addPolicyFor(change, agreement, policy)),
  );
}

export function updateAgreement(core: Core, call: Call, request: UpdateAgreementRequest): Reply {
  const { agreement, policy, updateMask } = request;
  if (!policy) return agreementMethods.update(core, call, request);
  // An empty mask means the fields that are set, as these two will be.
  const mask = updateMask?.paths.length
    ? { ...updateMask, paths: [...updateMask.paths, "policy_id", "policy_revision_id"] }
    : undefined;
  return agreementMethods.write(core, call, request, async (change) =>
    reviseDocument(change, agreements, await addPolicyFor(change, agreement, policy), mask),
  );
}
