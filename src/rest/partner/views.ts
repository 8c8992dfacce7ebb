import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { Permission } from "../../../gen/consentd/v1/access_pb.ts";
import { type Consent, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import type { ConsentRequest, Requester } from "../../../gen/consentd/v1/consent_request_pb.ts";
import type { Catalog } from "../../access/catalog.ts";
import { scopesOfPermissions } from "../../auth/oauth/scopes.ts";
import { dayMs } from "../../common/time.ts";
import { isoOf } from "../values.ts";

/** The API knows three. One that is yet to start counts as active, so that a person is offered its revocation. */
const statuses: Partial<Record<ConsentState, string>> = {
  [ConsentState.SCHEDULED]: "active",
  [ConsentState.ACTIVE]: "active",
  [ConsentState.EXPIRED]: "expired",
  [ConsentState.REVOKED]: "revoked",
  [ConsentState.INVALIDATED]: "revoked",
};

function timeOf(timestamp: Timestamp | undefined): string | null {
  return isoOf(timestamp) || null;
}

/** A scope's name says nothing of purposes, and `custom` nothing of fields, so both are spelled out. */
function termsOf(catalog: Catalog, permissions: Permission[]): object[] {
  return permissions.map((permission) => ({
    scope: scopesOfPermissions(catalog, [permission])[0],
    purposes: permission.purposes,
    fields: permission.grantedMask?.paths ?? [],
  }));
}

function appOf(requester: Requester | undefined): object {
  return {
    clientId: requester?.clientId ?? null,
    clientName: requester ? requester.clientDisplayName || requester.clientId : null,
  };
}

export function approvalOf(catalog: Catalog, request: ConsentRequest): object {
  const { requester, permissions } = request;
  return {
    id: request.id,
    ...appOf(requester),
    organizationId: requester?.organizationId,
    organizationName: requester?.organizationDisplayName || requester?.organizationId,
    requestedScopes: scopesOfPermissions(catalog, permissions),
    permissions: termsOf(catalog, permissions),
    usageStatement: request.usageStatement,
    grantDays: (Number(request.consentDuration?.seconds) * 1000) / dayMs,
    createdAt: timeOf(request.createTime),
    expiresAt: timeOf(request.expireTime),
    etag: request.etag,
  };
}

/** `requester` is undefined for a consent that no application asked for. */
export function grantOf(catalog: Catalog, consent: Consent, requester: Requester | undefined): object {
  return {
    id: consent.id,
    userId: consent.subjectId,
    ...appOf(requester),
    organizationIds: consent.organizationIds,
    organizationTypes: consent.organizationTypes,
    scopes: scopesOfPermissions(catalog, consent.permissions),
    permissions: termsOf(catalog, consent.permissions),
    status: statuses[consent.state],
    createdAt: timeOf(consent.createTime),
    effectiveAt: timeOf(consent.effectiveTime),
    expiresAt: timeOf(consent.expireTime),
    revokedAt: timeOf((consent.revocation ?? consent.invalidation)?.time),
  };
}
