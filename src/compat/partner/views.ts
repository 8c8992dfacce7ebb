import type { Timestamp } from "@bufbuild/protobuf/wkt";
import type { Permission } from "../../../gen/consentd/v1/access_pb.ts";
import { type Consent, ConsentState } from "../../../gen/consentd/v1/consent_pb.ts";
import type { ConsentRequest, Requester } from "../../../gen/consentd/v1/consent_request_pb.ts";
import { formatScopes } from "../../catalog/oauth-scopes.ts";
import { dayMs } from "../../common/time.ts";
import type { Catalog } from "../../core/catalog.ts";
import { formatIso } from "../values.ts";

/** The API knows three. One that is yet to start counts as active, so that a person is offered its revocation. */
const statuses: Partial<Record<ConsentState, string>> = {
  [ConsentState.SCHEDULED]: "active",
  [ConsentState.ACTIVE]: "active",
  [ConsentState.EXPIRED]: "expired",
  [ConsentState.REVOKED]: "revoked",
  [ConsentState.INVALIDATED]: "revoked",
};

function formatTime(timestamp: Timestamp | undefined): string | null {
  return formatIso(timestamp) || null;
}

/** A scope's name says nothing of purposes, and `custom` nothing of fields, so both are listed. */
function toTerms(catalog: Catalog, permissions: Permission[]): object[] {
  return permissions.map((permission) => ({
    scope: formatScopes(catalog, [permission])[0],
    purposes: permission.purposes,
    fields: permission.grantedMask?.paths ?? [],
  }));
}

function toApp(requester: Requester | undefined): object {
  return {
    clientId: requester?.clientId ?? null,
    clientName: requester ? requester.clientDisplayName || requester.clientId : null,
  };
}

export function toApproval(catalog: Catalog, request: ConsentRequest): object {
  const { requester, permissions } = request;
  return {
    id: request.id,
    ...toApp(requester),
    organizationId: requester?.organizationId,
    organizationName: requester?.organizationDisplayName || requester?.organizationId,
    requestedScopes: formatScopes(catalog, permissions),
    permissions: toTerms(catalog, permissions),
    usageStatement: request.usageStatement,
    grantDays: (Number(request.consentDuration?.seconds) * 1000) / dayMs,
    createdAt: formatTime(request.createTime),
    expiresAt: formatTime(request.expireTime),
    etag: request.etag,
  };
}

/** `requester` is undefined for a consent that no application asked for. */
export function toGrant(catalog: Catalog, consent: Consent, requester: Requester | undefined): object {
  return {
    id: consent.id,
    userId: consent.subjectId,
    ...toApp(requester),
    organizationIds: consent.organizationIds,
    organizationTypes: consent.organizationTypes,
    scopes: formatScopes(catalog, consent.permissions),
    permissions: toTerms(catalog, consent.permissions),
    status: statuses[consent.state],
    createdAt: formatTime(consent.createTime),
    effectiveAt: formatTime(consent.effectiveTime),
    expiresAt: formatTime(consent.expireTime),
    revokedAt: formatTime((consent.revocation ?? consent.invalidation)?.time),
  };
}
