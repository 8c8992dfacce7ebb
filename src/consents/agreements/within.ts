import { Operation, type Permission } from "../../../gen/consentd/v1/access_pb.ts";
import type { Agreement } from "../../../gen/consentd/v1/agreement_pb.ts";
import type { Consent } from "../../../gen/consentd/v1/consent_pb.ts";
import { typeNamed } from "../../access/ask.ts";
import type { Catalog } from "../../access/catalog.ts";
import type { Change } from "../../access/change.ts";
import { invalid, quoted } from "../../common/errors.ts";
import { dayMs, toMs } from "../../common/time.ts";
import { difference, noFields } from "../../decision/fields.ts";
import { covers } from "../../decision/matching.ts";
import { checkOpen, pinAgreement } from "./pin.ts";

function checkRecipients(catalog: Catalog, agreement: Agreement, consent: Consent, field: string): void {
  for (const organizationId of consent.organizationIds) {
    const organizationType = catalog.items.organization.get(organizationId)?.type ?? "";
    if (!covers(agreement, { organizationId, organizationType })) {
      throw invalid(`${field}.organization_ids`, `the agreement has no recipient${quoted(organizationId)}`);
    }
  }
  const type = consent.organizationTypes.find((one) => !agreement.organizationTypes.includes(one));
  if (type !== undefined)
    throw invalid(`${field}.organization_types`, `the agreement has no recipient type${quoted(type)}`);
}

/** Purpose by purpose, so that the fields of one purpose are never lent to another. */
function checkPermission(catalog: Catalog, agreement: Agreement, permission: Permission, field: string): void {
  const { resourceType, operation, purposes, grantedMask } = permission;
  const { fields } = typeNamed(catalog, resourceType, `${field}.resource_type`);
  const fitting = agreement.permissions.filter(
    (one) => one.resourceType === resourceType && one.operation === operation,
  );
  if (fitting.length === 0) throw invalid(field, "the agreement does not allow this operation on this resource type");

  for (const purpose of operation === Operation.PROVIDE ? [undefined] : purposes) {
    const matching = fitting.filter((one) => purpose === undefined || one.purposes.includes(purpose));
    if (matching.length === 0)
      throw invalid(`${field}.purposes`, `the agreement has no purpose${quoted(purpose ?? "")}`);
    const allowed = fields.setOf(matching.flatMap((one) => one.grantedMask?.paths ?? []));
    const excess = difference(fields.setOf(grantedMask?.paths ?? []), allowed);
    if (excess !== noFields) throw invalid(field, `the agreement does not allow ${fields.pathsOf(excess).join(", ")}`);
  }
}

function checkValidity({ validityDays }: Agreement, start: number, consent: Consent, field: string): void {
  if ((toMs(consent.expireTime) ?? 0) > start + validityDays * dayMs) {
    throw invalid(field, `the agreement allows at most ${validityDays} days`);
  }
}

/** Checks a consent whose terms are locked. */
export function checkWithinAgreement(catalog: Catalog, agreement: Agreement, consent: Consent, field: string): void {
  checkRecipients(catalog, agreement, consent, field);
  for (const [i, permission] of consent.permissions.entries()) {
    checkPermission(catalog, agreement, permission, `${field}.permissions[${i}]`);
  }
  checkValidity(agreement, toMs(consent.effectiveTime) ?? 0, consent, `${field}.expire_time`);
}

/** Checks a consent that has been renewed, counting the agreement's days from when the renewal was given. */
export async function checkRenewalWithinAgreement({ em }: Change, consent: Consent): Promise<void> {
  if (consent.agreementId === "") return;
  const pinned = await pinAgreement(em, consent, "");
  checkOpen(pinned);
  checkValidity(pinned.document, toMs(consent.givenTime) ?? 0, consent, "expire_time");
}
