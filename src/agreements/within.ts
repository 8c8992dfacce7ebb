import type { Permission } from "../../gen/consentd/v1/access_pb.ts";
import type { Agreement } from "../../gen/consentd/v1/agreement_pb.ts";
import type { Consent } from "../../gen/consentd/v1/consent_pb.ts";
import { excessOver } from "../catalog/excess.ts";
import { invalid, quoted } from "../common/errors.ts";
import { dayMs, toMs } from "../common/time.ts";
import type { Catalog } from "../core/catalog.ts";
import type { Change } from "../core/change.ts";
import { covers } from "../decision/matching.ts";
import { toPermissionFacts } from "../decision/terms.ts";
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

/** Checks permissions that are locked. `field` is what holds them. */
export function checkPermissionsWithin(
  catalog: Catalog,
  agreement: Agreement,
  permissions: Permission[],
  field: string,
): void {
  const bounds = agreement.permissions.map(toPermissionFacts);
  for (const [i, permission] of permissions.entries()) {
    const place = `${field}.permissions[${i}]`;
    const purpose = permission.purposes.find((one) => !bounds.some(({ purposes }) => purposes.includes(one)));
    if (purpose) throw invalid(`${place}.purposes`, `the agreement has no purpose${quoted(purpose)}`);
    const excess = excessOver(catalog, bounds, permission);
    if (excess) throw invalid(place, `the agreement does not allow ${excess}`);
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
  checkPermissionsWithin(catalog, agreement, consent.permissions, field);
  checkValidity(agreement, toMs(consent.effectiveTime) ?? 0, consent, `${field}.expire_time`);
}

/** Checks a consent that has been renewed, counting the agreement's days from when the renewal was given. */
export async function checkRenewalWithinAgreement({ em }: Change, consent: Consent): Promise<void> {
  if (consent.agreementId === "") return;
  const pinned = await pinAgreement(em, consent, "");
  checkOpen(pinned);
  checkValidity(pinned.document, toMs(consent.givenTime) ?? 0, consent, "expire_time");
}
