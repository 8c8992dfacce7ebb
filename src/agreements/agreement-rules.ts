import { equals } from "@bufbuild/protobuf";
import { z } from "zod";
import { PermissionSchema } from "../../gen/consentd/v1/access_pb.ts";
import { type Agreement, AgreementSchema } from "../../gen/consentd/v1/agreement_pb.ts";
import { LegalBasis, LegalBasisSchema } from "../../gen/consentd/v1/catalog_pb.ts";
import { lockPermissions, samePermissions } from "../catalog/permissions.ts";
import { parseRecipients } from "../catalog/recipients.ts";
import { illegalState, invalid } from "../common/errors.ts";
import { enumOf, listOf, longText, orEmpty, shortText, validate, webAddress } from "../common/validate.ts";
import type { Change } from "../core/change.ts";
import { type DocumentRules, findRow, loadRevision } from "./documents.ts";
import { policies } from "./policy-rules.ts";

const defaultValidityDays = 365;
const validityRange = "must be from 1 to 36500";

const shape = z.object({
  purpose: longText.min(1),
  version: shortText,
  controller: z.object({ id: shortText, displayName: shortText.min(1), url: orEmpty(webAddress) }).optional(),
  legalBasis: enumOf(LegalBasisSchema),
  dataUse: z.literal(
    ["", "data_source", "data_using_service"],
    "must be data_source or data_using_service, or left out",
  ),
  dpia: longText,
  validityDays: z.number().min(1, validityRange).max(36_500, validityRange),
  organizationIds: listOf(z.string()),
  organizationTypes: listOf(z.string()),
  lifecycle: shortText,
});

async function pinPolicy({ em }: Change, agreement: Agreement, stored: Agreement | undefined): Promise<void> {
  const field = "agreement.policy_revision_id";
  // The old policy's revision is still there when an update names only the new policy.
  if (stored && agreement.policyId !== stored.policyId && agreement.policyRevisionId === stored.policyRevisionId) {
    agreement.policyRevisionId = "";
  }
  if (agreement.policyId === "") {
    if (agreement.policyRevisionId !== "") throw invalid(field, "needs policy_id");
    return;
  }
  const row = await findRow(em, "policy", agreement.policyId, "agreement.policy_id");
  if (row.deleted && (agreement.active || agreement.policyRevisionId !== stored?.policyRevisionId)) {
    throw illegalState("policy", "deleted", "name another in agreement.policy_id");
  }
  agreement.policyRevisionId = (await loadRevision(em, policies, row, agreement.policyRevisionId, field)).revision.id;
}

/** Permissions that an update leaves alone keep their fields, even if their scope has since been widened or removed. */
function lockTerms({ catalog }: Change, agreement: Agreement, stored: Agreement | undefined): void {
  const { permissions } = agreement;
  Object.assign(agreement, parseRecipients(catalog, agreement, "agreement", permissions.length > 0));
  if (stored && samePermissions(permissions, stored.permissions)) return;
  agreement.permissions = lockPermissions(catalog, permissions, "agreement.permissions", "consent").map((locked, i) => {
    const asBefore = stored?.permissions.find((old) => equals(PermissionSchema, old, permissions[i] ?? locked));
    return asBefore ?? locked;
  });
}

export const agreements: DocumentRules<Agreement> = {
  kind: "agreement",
  schema: AgreementSchema,
  async prepare(change, agreement, stored) {
    agreement.active ??= stored?.active ?? true;
    agreement.legalBasis ||= LegalBasis.CONSENT;
    agreement.validityDays ||= defaultValidityDays;
    validate(shape, agreement, "agreement");
    if (agreement.forgettable && agreement.retained) {
      throw invalid("agreement.retained", "cannot be set together with forgettable");
    }
    if (agreement.compatibleAgreementId !== "") {
      await findRow(change.em, "agreement", agreement.compatibleAgreementId, "agreement.compatible_agreement_id");
    }
    lockTerms(change, agreement, stored);
    await pinPolicy(change, agreement, stored);
  },
  toColumns: ({ active, policyId }) => ({ active: active === true, policyId: policyId || null }),
};
