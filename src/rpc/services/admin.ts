import { AdminService } from "../../../gen/consentd/v1/admin_service_pb.ts";
import { agreementMethods, listAgreements, listPolicies, policyMethods } from "../../agreements/operations.ts";
import { createAgreement, updateAgreement } from "../../agreements/with-policy.ts";
import { rotateSigningKey } from "../../audit/rotate-key.ts";
import { createStaffSignInLink } from "../../auth/links.ts";
import { createClient, rotateClientSecret, updateClient } from "../../catalog/client-admin.ts";
import { creating, getting, listing, updating } from "../../catalog/methods.ts";
import { organizations, organizationTypes } from "../../catalog/organizations.ts";
import { purposes } from "../../catalog/purposes.ts";
import { extensions, resourceTypes } from "../../catalog/resource-types.ts";
import { applyConfig } from "../../config/apply.ts";
import { exportConfig } from "../../config/export.ts";
import {
  createWebhook,
  deleteWebhook,
  getWebhook,
  listWebhooks,
  rotateWebhookSecret,
  updateWebhook,
} from "../../events/webhooks/admin.ts";
import { getWebhookStatus } from "../../events/webhooks/status.ts";
import { bind } from "../handlers.ts";

export const adminService = bind(AdminService, {
  createOrganization: creating(organizations, "organization"),
  getOrganization: getting("organization", "organization"),
  listOrganizations: listing("organization", "organizations"),
  updateOrganization: updating(organizations, "organization"),

  createClient,
  getClient: getting("client", "client"),
  listClients: listing("client", "clients"),
  updateClient,
  rotateClientSecret,
  createStaffSignInLink,

  rotateSigningKey,

  createPurpose: creating(purposes, "purpose"),
  getPurpose: getting("purpose", "purpose"),
  listPurposes: listing("purpose", "purposes"),
  updatePurpose: updating(purposes, "purpose"),

  createResourceType: creating(resourceTypes, "resourceType"),
  getResourceType: getting("resource_type", "resourceType"),
  listResourceTypes: listing("resource_type", "resourceTypes"),
  updateResourceType: updating(resourceTypes, "resourceType"),

  createExtension: creating(extensions, "extension"),
  getExtension: getting("extension", "extension"),
  listExtensions: listing("extension", "extensions"),
  updateExtension: updating(extensions, "extension"),

  createOrganizationType: creating(organizationTypes, "organizationType"),
  getOrganizationType: getting("organization_type", "organizationType"),
  listOrganizationTypes: listing("organization_type", "organizationTypes"),
  updateOrganizationType: updating(organizationTypes, "organizationType"),

  createPolicy: policyMethods.create,
  getPolicy: policyMethods.get,
  listPolicies,
  updatePolicy: policyMethods.update,
  deletePolicy: policyMethods.delete,
  listPolicyRevisions: policyMethods.listRevisions,

  createAgreement,
  getAgreement: agreementMethods.get,
  listAgreements,
  updateAgreement,
  deleteAgreement: agreementMethods.delete,
  listAgreementRevisions: agreementMethods.listRevisions,

  createWebhook,
  getWebhook,
  listWebhooks,
  updateWebhook,
  deleteWebhook,
  rotateWebhookSecret,
  getWebhookStatus,

  exportConfig,
  applyConfig,
});
