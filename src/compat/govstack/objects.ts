import { OperationSchema, type Permission } from "../../../gen/consentd/v1/access_pb.ts";
import type { Agreement, Policy } from "../../../gen/consentd/v1/agreement_pb.ts";
import { LegalBasisSchema } from "../../../gen/consentd/v1/catalog_pb.ts";
import { wordFor } from "../values.ts";

// These also make the snapshots of revisions, so a change here changes every `serializedHash` that was handed out.

export function policyJson(policy: Policy): object {
  const { id, version, url, jurisdiction, industrySector, geographicRestriction, storageLocation } = policy;
  return {
    id,
    name: policy.displayName,
    version,
    url,
    jurisdiction,
    industrySector,
    dataRetentionPeriodDays: policy.dataRetentionDays || undefined,
    geographicRestriction,
    storageLocation,
  };
}

function attributeJson(permission: Permission, index: number): object {
  const { resourceType, purposes, scope } = permission;
  const fields = permission.fields?.paths ?? [];
  return {
    id: String(index + 1),
    name: [scope, ...fields].filter(Boolean).join(", "),
    sensitivity: "",
    category: resourceType,
    resourceType,
    operation: wordFor(OperationSchema, permission.operation),
    purposes,
    scope,
    fields,
    grantedFields: permission.grantedMask?.paths ?? [],
  };
}

/** Without the policy and the earlier agreement, which are objects of their own. */
export function agreementJson(agreement: Agreement): object {
  const { id, version, purpose, dpia, controller, lifecycle, active, forgettable, retained } = agreement;
  const { validityDays, organizationIds, organizationTypes } = agreement;
  return {
    id,
    version,
    controller: controller && { id: controller.id, name: controller.displayName, url: controller.url },
    purpose,
    lawfulBasis: wordFor(LegalBasisSchema, agreement.legalBasis),
    dataUse: agreement.dataUse || undefined,
    dpia,
    active,
    forgettable,
    lifecycle: lifecycle ? { id: lifecycle, name: lifecycle } : undefined,
    retained,
    validityDays,
    organizationIds,
    organizationTypes,
    dataAttributes: agreement.permissions.map(attributeJson),
  };
}
